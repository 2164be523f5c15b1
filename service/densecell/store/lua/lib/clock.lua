-- The store's time: the server's clock, plus an offset that takes its steps out. See connecting/clock.py.

-- `expected_ms` is the caller's idea of the time, or nil. Returns the time, the time of day, and whether the server
-- and the caller disagree. Then the time is the caller's. It is never before one that was seen and noted.
local function read_clock(expected_ms)
  local clock, stored = redis.call('TIME'), redis.call('HMGET', shared.clock, 'offset_ms', 'seen_ms')
  local wall_ms = clock[1] * 1000 + math.floor(clock[2] / 1000)
  local server_ms = wall_ms + (stored[1] or 0)
  local disagree = expected_ms ~= nil and math.abs(server_ms - expected_ms) > CLOCK_TOLERANCE_MS
  return math.max(disagree and expected_ms or server_ms, tonumber(stored[2] or 0)), wall_ms, disagree, server_ms
end
