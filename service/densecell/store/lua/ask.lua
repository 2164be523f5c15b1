-- Queues an operator's request for a planner. ARGV: network, request, most that may wait, its id, the asker's digest.
-- kind: planner

recheck_asker(ARGV[5])
load_settings()
if redis.call('LPOS', key.requests, ARGV[2]) or redis.call('EXISTS', shared.answer .. ARGV[4]) == 1 then return end -- our own retry
if redis.call('LLEN', key.requests) >= tonumber(ARGV[3]) then
  refuse('busy', '', ARGV[3] .. ' requests are already waiting for a planner on this network')
end
redis.call('RPUSH', key.requests, ARGV[2])
call_planner()
