-- ARGV: network, digest or '' to revoke it, the asker's digest, the event.
-- uses: event_log

recheck_asker(ARGV[3])
load_settings()
if ARGV[2] == '' then even_when_full() end
redis.call('HSET', key.macro, 'token', ARGV[2])
log_for_network(ARGV[4])
