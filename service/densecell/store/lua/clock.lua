-- Reads the store's time. ARGV: '', 1 if the caller is sure that the server's clock has stepped, and the time that it
-- expects. Returns {the time, the time of day, the step that was taken out now or 0}.
-- kind: bare
-- uses: clock

local NOTED_EVERY_MS = 500

local now_ms, wall_ms, disagree, server_ms = read_clock(tonumber(ARGV[3]))
if disagree and ARGV[2] ~= '1' then return {server_ms, wall_ms, 0} end -- the call may only have been slow

redis.pcall('HDEL', shared.clock, '') -- a first write that needs no memory lets the others through at `maxmemory`
if now_ms ~= server_ms then redis.call('HSET', shared.clock, 'offset_ms', string.format('%.0f', now_ms - wall_ms)) end
if now_ms >= (redis.call('HGET', shared.clock, 'seen_ms') or 0) + NOTED_EVERY_MS then
  redis.pcall('HSET', shared.clock, 'seen_ms', string.format('%.0f', now_ms))
end
return {now_ms, wall_ms, server_ms - now_ms}
