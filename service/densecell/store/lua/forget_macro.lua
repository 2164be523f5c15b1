-- Drops the macro's reports, and the correction that came of them. ARGV: network, the asker's digest, the event.
-- uses: event_log

recheck_asker(ARGV[2])
local settings = load_settings()
log_for_network(ARGV[3])
redis.call('HDEL', key.macro, 'at_ms')
restart_macro_loop()
if redis.call('HDEL', key.ledger, 'correction') == 1 then
  note_revision(settings)
  announce('grants ' .. network)
end
