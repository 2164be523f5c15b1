-- Drops the macro's reports, and the correction that came of them. ARGV: network.

local settings = load_settings()
redis.call('HDEL', key.macro, 'heard', 'at_ms', 'over_since_ms', 'loop')
if redis.call('HDEL', key.ledger, 'correction') == 1 then
  note_revision(settings)
  announce('grants ' .. network)
end
