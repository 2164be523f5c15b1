-- ARGV: network. Returns {} while lapsed leases remain to be swept, else the parts of its status.
-- uses: ledger

local settings = load_settings()
open_ledger()
if sweep() then return {} end

local state = redis.call('HMGET', key.state, 'settings', 'version', 'last_replan')
local oldest_fresh_ms = string.format('(%.17g', now_ms - settings.report_ttl_s * 1000)
return {
  now_ms,
  state[1],
  redis.call('HGET', key.summaries, state[2]) or '',
  state[3] or '',
  redis.call('HLEN', key.configs),
  redis.call('ZRANGEBYSCORE', key.reported, '-inf', oldest_fresh_ms),
  redis.call('ZRANGEBYSCORE', key.settled, '-inf', now_ms),
  pack_doubles({unpack(planned, 1, width)}),
  pack_doubles({unpack(reserved, 1, width)}),
}
