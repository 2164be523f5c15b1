-- Makes other edits wait for one write. ARGV: network, that write's id, and for how long in ms; 0 lets them go on.
-- Returns 0 if they are waiting for another.
-- kind: read

local state = redis.call('HMGET', key.state, 'settings', 'writer', 'writer_until_ms')
if not state[1] then return 1 end
if state[2] ~= ARGV[2] and tonumber(state[3] or 0) > now_ms then return 0 end
if ARGV[3] == '0' then
  redis.call('HDEL', key.state, 'writer', 'writer_until_ms')
else
  redis.call('HSET', key.state, 'writer', ARGV[2], 'writer_until_ms', now_ms + ARGV[3])
end
return 1
