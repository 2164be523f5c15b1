-- Put before every script. Redis does not roll a script back, so each one refuses before its first write.

local function refuse(kind, field, reason)
  error({err = 'REFUSED ' .. kind .. '|' .. field .. '|' .. reason .. '|'})
end

local now_ms, wall_ms, clock_disagrees = read_clock(tonumber(table.remove(ARGV)))
if clock_disagrees then refuse('clock', '', 'the call was slow, or the clock has stepped') end

-- An announcement is only a hint to look again, so a refused one must not stop a script half way.
local function announce(topic)
  redis.pcall('PUBLISH', shared.events, topic)
end

-- At `maxmemory`, Redis judges a script by its first write. This one needs no memory, so the rest are let through.
local function even_when_full()
  redis.pcall('HDEL', shared.continuity, '')
end

local function fresh_number()
  return redis.call('INCR', shared.counter)
end

local function load_settings()
  local text = redis.call('HGET', key.state, 'settings')
  if not text then refuse('missing', '', "there is no network '" .. network .. "'") end
  return cjson.decode(text)
end

local function load_config(cell)
  local text = redis.call('HGET', key.configs, cell)
  if not text then refuse('missing', '', "there is no cell '" .. cell .. "' in network '" .. network .. "'") end
  return text
end

-- The API checks a token before it reads the body. These two catch one that was revoked or replaced since.
-- `digest` is a named token's, or '' for the server's own.
local function recheck_asker(digest)
  if digest ~= '' and redis.call('HEXISTS', shared.named_tokens, digest) == 0 then
    refuse('token', '', 'the token has been revoked')
  end
end

-- For a route that also opens to the token in this hash's field. There, a named token's digest has '@' before it.
-- Returns whether it is the field's own token.
local function recheck_token(digest, hash, field)
  if digest == '' or string.sub(digest, 1, 1) == '@' then
    recheck_asker(string.sub(digest, 2))
    return false
  end
  if redis.call('HGET', hash, field) ~= digest then refuse('token', '', 'the token has been replaced, or its cell deleted') end
  return true
end

-- All that scripts know of a packed report (documents/packed/report.py). Every store format has had this head.
local function report_head(packed)
  if not packed then return {list_length = 0, rows = 0} end
  local list_length, rows, value_bytes, forms = struct.unpack('<HHB', packed)
  local LIST, MACRO_GAIN_ROW = 2, 2
  local function values_in(row) return string.byte(packed, forms + row) == LIST and list_length or 1 end
  local function macro_gain_db() -- one value, or one for each subchannel
    local at, count = forms + rows + value_bytes * (values_in(0) + values_in(1)), values_in(MACRO_GAIN_ROW)
    local gain_db = {struct.unpack('<' .. string.rep(value_bytes == 2 and 'h' or 'd', count), packed, at)}
    gain_db[count + 1] = nil
    for n = 1, value_bytes == 2 and count or 0 do gain_db[n] = gain_db[n] / 100 end
    return gain_db
  end
  return {list_length = list_length, rows = rows, macro_gain_db = macro_gain_db}
end

-- `rows` are those of all reports. The network's state keeps their number as 'spectra'.
local function check_size(rows, subchannels, field)
  if rows * subchannels > MAX_NETWORK_VALUES then
    refuse('conflict', field, 'the network would hold more than ' .. MAX_NETWORK_VALUES ..
      ' values (cells x (neighbours + groups + 4) x subchannels)')
  end
end

-- The due set is written in the same step as the change that calls for a planner, so no crash can lose the call.
local function call_planner()
  local due_ms = redis.call('HGET', key.state, 'replan_at_ms')
  if redis.call('LLEN', key.requests) > 0 then due_ms = now_ms end
  if not due_ms then
    redis.call('ZREM', shared.due, network)
  else
    redis.call('ZADD', shared.due, due_ms, network)
    announce('due')
  end
end

local RETURN_REPLAN_S = 2
local LOOK_ONLY_MS = 5000 -- where plans are on request, a planner still looks at the reports, for alerts

-- Planners look once in each replan interval, and sooner for an urgent change:
--   'unfit': the plan no longer fits, so only the time since it was published counts
--   'back':  a cell is back and may have no place, so it does not wait out a long interval
local function earliest_replan_ms(settings, urgency)
  if settings.replan_interval_s == cjson.null then return now_ms + LOOK_ONLY_MS end
  local state = redis.call('HMGET', key.state, urgency == 'unfit' and 'published_ms' or 'replanned_ms', 'resting_until_ms')
  local interval_s = math.min(settings.replan_interval_s, urgency == 'back' and RETURN_REPLAN_S or math.huge)
  return math.max(now_ms, math.ceil((state[1] or 0) + interval_s * 1000), tonumber(state[2] or 0))
end

local function note_change(settings, urgency)
  local changes = redis.call('HINCRBY', key.state, 'changes', 1)
  if urgency then redis.call('HSET', key.state, urgency, changes) end -- in case a turn is under way
  local at_ms = earliest_replan_ms(settings, urgency)
  if at_ms < tonumber(redis.call('HGET', key.state, 'replan_at_ms') or math.huge) then
    redis.call('HSET', key.state, 'replan_at_ms', at_ms)
    call_planner()
  end
end

-- Keeps the time of the macro's last report, so that its silence is still noticed.
local function restart_macro_loop()
  redis.call('HDEL', key.macro, 'heard', 'over_since_ms', 'noise_db', 'at_bound', 'state', 'version', 'loop')
end

-- An operator's change also voids any plan that is being solved, and may be the cure for a failing solver.
local function note_revision(settings)
  redis.call('HSET', key.state, 'revision', fresh_number())
  redis.call('HDEL', key.state, 'replan_at_ms', 'resting_until_ms')
  note_change(settings)
  call_planner()
end
