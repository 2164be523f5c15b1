-- Chooses what a planner does next for a network. ARGV: network, epoch.
-- Returns {} if the epoch is over, else {attempt, request or '' for an automatic replan}.
-- kind: planner

local state = redis.call('HMGET', key.state, 'epoch', 'replan_at_ms', 'served_request')
if state[1] ~= ARGV[2] then return {} end

local replan_due = state[2] and tonumber(state[2]) <= now_ms
local request = redis.call('LINDEX', key.requests, 0)
if replan_due and state[3] == '1' then request = false end -- they take turns, so neither starves the other
if not request and not replan_due then
  call_planner()
  return {}
end
-- Counted before the work, so that a turn that kills its planner is counted too.
local task = request and redis.sha1hex(request) or 'replan'
if redis.call('HGET', key.state, 'attempted') ~= task then
  redis.call('HSET', key.state, 'attempted', task, 'attempts', 0)
end
return {redis.call('HINCRBY', key.state, 'attempts', 1), request or ''}
