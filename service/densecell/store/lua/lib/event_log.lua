-- The record of a change. An event is JSON without its id and time (store/event_log.py).

local LOG_EVENTS, LOG_BYTES = 10000, 8 * 2 ^ 20 -- of each log; the oldest go first

local function append_event(log, sizes, event, plan_version)
  local id = string.format('%.0f', fresh_number())
  local head = string.format('{"id":%s,"at":%.0f,"plan_version":%s,', id, wall_ms, plan_version or 'null')
  local text = head .. string.sub(event, 2)
  redis.call('ZADD', log, id, text)
  local bytes = redis.call('HINCRBY', sizes, log, #text)
  while bytes > LOG_BYTES or redis.call('ZCARD', log) > LOG_EVENTS do
    bytes = redis.call('HINCRBY', sizes, log, 0 - #redis.call('ZPOPMIN', log)[1])
  end
end

local function log_for_service(event)
  append_event(shared.change_log, shared.log_bytes, event)
end

local function log_for_network(event, log)
  local version = redis.call('HGET', key.state, 'version')
  append_event(log or key.change_log, key.log_bytes, event, version ~= '0' and version)
end
