-- Publishes a turn's plan, records its outcome, answers its request and schedules the next turn, as one step.
-- ARGV: network, terms as JSON, request, answer, then the plan if there is one: summary, document, packed snapshot,
-- ids as JSON, targets. Returns 1, or 0 if the turn was overtaken and nothing was published.
-- uses: ledger

local terms, request, answer = cjson.decode(ARGV[2]), ARGV[3], ARGV[4]
local summary, document, inputs = ARGV[5], ARGV[6], ARGV[7]
local ANSWER_TTL_S = 60

local state = redis.call('HMGET', key.state, 'epoch', 'revision', 'changes')
if state[1] ~= terms.epoch then return 0 end -- another planner finished this turn, or the network is gone
redis.call('HSET', key.state, 'epoch', fresh_number())
if summary and state[2] ~= terms.revision then -- solved for settings or cells that are no more: go again
  redis.call('HDEL', key.state, 'attempted')
  call_planner()
  return 0
end

local function install_targets(ids, targets)
  open_ledger()
  forget_plan()
  local size = 24 * width
  for i, cell in ipairs(ids) do
    local target = string.sub(targets, (i - 1) * size + 1, i * size)
    redis.call('HSET', key.targets, cell, target)
    redis.call('ZADD', key.settled, 0, cell)
    -- With the gains as they are now, which may be newer than the plan's.
    add(planned, 1, load_of(unpack_doubles(string.sub(target, 1, 16 * width))), unpack_doubles(load_account(cell).gain))
  end
  save_ledger()
end

local function keep_in_history()
  local version = redis.call('HINCRBY', key.state, 'version', 1)
  redis.call('HSET', key.summaries, version, summary)
  redis.call('HSET', key.documents, version, document)
  redis.call('HSET', key.inputs, version, inputs)
  local kept = redis.call('HMGET', key.state, 'oldest', 'history_bytes')
  local oldest, bytes = tonumber(kept[1]), kept[2] + #document + #inputs
  while oldest < version and (version - oldest >= terms.history_plans or bytes > terms.history_bytes) do
    bytes = bytes - redis.call('HSTRLEN', key.documents, oldest) - redis.call('HSTRLEN', key.inputs, oldest)
    for _, name in ipairs({key.summaries, key.documents, key.inputs}) do redis.call('HDEL', name, oldest) end
    oldest = oldest + 1
  end
  redis.call('HSET', key.state, 'oldest', oldest, 'history_bytes', bytes)
end

local function schedule_replan(settings)
  redis.call('HDEL', key.state, 'replan_at_ms')
  if settings.replan_interval_s == cjson.null then return end
  local at_ms = terms.next_stale_ms -- with no news, the next thing to happen is that a report gets too old
  if terms.retry or state[3] ~= terms.changes then at_ms = now_ms end
  if at_ms then redis.call('HSET', key.state, 'replan_at_ms', math.max(at_ms, earliest_replan_ms(settings))) end
end

if summary then
  install_targets(cjson.decode(ARGV[8]), ARGV[9])
  keep_in_history()
  announce('grants ' .. network)
end
if terms.replan then redis.call('HSET', key.state, 'last_replan', terms.replan) end
if terms.solve_bucket then
  redis.call('HINCRBY', shared.solve_times, terms.solve_bucket, 1)
  redis.call('HINCRBYFLOAT', shared.solve_times, 'sum', terms.solve_s)
end
if not terms.retry or state[2] ~= terms.revision then redis.call('HDEL', key.state, 'attempted') end
redis.call('HSET', key.state, 'served_request', request ~= '' and 1 or 0)

if request ~= '' then
  redis.call('LREM', key.requests, 1, request)
  redis.call('SET', shared.answer .. terms.request_id, answer, 'EX', ANSWER_TTL_S)
  announce('answer ' .. terms.request_id)
else
  if terms.starts_interval then redis.call('HSET', key.state, 'replanned_ms', now_ms) end
  if state[2] == terms.revision then redis.call('HSET', key.state, 'resting_until_ms', now_ms + terms.rest_ms) end
end
if request == '' or summary then schedule_replan(load_settings()) end
call_planner()
return 1
