-- ARGV: network, the asker's digest, the event, the settings that were read. Returns 0 if those have changed.
-- uses: sums, ledger, gains, audit, upkeep, event_log

recheck_asker(ARGV[2])
if redis.call('HGET', key.state, 'settings') ~= ARGV[4] then return 0 end
even_when_full()
delete_network_keys()
redis.call('ZREM', shared.networks, network)
log_for_service(ARGV[3])
return 1
