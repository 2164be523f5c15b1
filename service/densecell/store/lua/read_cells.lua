-- ARGV: network, then ids. Returns {id, config, report age in ms or -1, stale, grant or {}, lease left in ms} for
-- each that exists.
-- kind: read
-- uses: sums, ledger

local ttl_ms = load_settings().report_ttl_s * 1000
local cells = {}
for i = 2, #ARGV do
  local cell = ARGV[i]
  local config = redis.call('HGET', key.configs, cell)
  if config then
    local reported_ms = tonumber(redis.call('ZSCORE', key.reported, cell))
    local stored = redis.call('HGET', key.accounts, cell)
    local grant = stored and newest_grant(cmsgpack.unpack(stored))
    cells[#cells + 1] = {
      cell, config, reported_ms > 0 and math.max(0, now_ms - reported_ms) or -1,
      now_ms - reported_ms > ttl_ms and 1 or 0, grant and describe(grant) or {}, grant and grant.ends_ms - now_ms or 0,
    }
  end
end
return cells
