-- ARGV: network. Returns 1 if more is to come.
-- kind: read
-- uses: sums, ledger, gains, audit, upkeep, departed

if redis.call('EXISTS', key.departed) == 0 then return 0 end
return clear_departed(load_settings().subchannels) and 1 or 0
