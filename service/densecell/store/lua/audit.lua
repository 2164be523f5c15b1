-- One batch of the audit that is under way, or of a new one if it is time. ARGV: network. Returns 1 if more is to come.
-- A repeat does no harm, and the result is not worth keeping.
-- kind: read
-- uses: sums, ledger, gains, audit

local LEAST_PAUSE_MS, VALUES_PER_MS = 20000, 10 -- a larger network is audited less often

local settings = load_settings()
open_ledger()
if not audited then
  local pause_ms = math.max(LEAST_PAUSE_MS, redis.call('HLEN', key.configs) * width / VALUES_PER_MS)
  if now_ms < tonumber(books.audited_ms or 0) + pause_ms then return 0 end
  redis.call('ZREMRANGEBYSCORE', key.flags, '-inf', now_ms)
  start_audit()
end
return continue_audit(settings) and 0 or 1
