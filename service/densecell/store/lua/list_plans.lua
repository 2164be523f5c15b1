-- ARGV: network, the version to list below (0 for none), how many. Returns {the cursor or 0, summaries newest first}.
-- kind: read

local state = redis.call('HMGET', key.state, 'oldest', 'version')
if not state[2] then load_settings() end -- which refuses
local oldest, newest, before = tonumber(state[1]), tonumber(state[2]), tonumber(ARGV[2])
if before > 0 then newest = math.min(newest, before - 1) end

local last, summaries = math.max(oldest, newest - ARGV[3] + 1), {}
for version = newest, last, -1 do summaries[#summaries + 1] = redis.call('HGET', key.summaries, version) end
return {last > oldest and last or 0, summaries}
