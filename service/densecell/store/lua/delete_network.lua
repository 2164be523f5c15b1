-- ARGV: network, If-Match.
-- uses: sums, ledger, gains, audit, upkeep

load_settings()
check_etag(ARGV[2])
delete_network_keys()
redis.call('ZREM', shared.networks, network)
