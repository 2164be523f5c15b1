-- ARGV: network, If-Match.
-- uses: ledger

load_settings()
check_etag(ARGV[2])
open_ledger()
forget_plan()
save_ledger()

-- Its cells may transmit until their leases end, and a new network of the same name must count them.
local linger_ms = math.ceil(redis.call('HGET', key.ledger, 'longest_lease_s') * 1000) + 1000
for _, name in pairs(key) do
  if name == key.accounts or name == key.expiries or name == key.ledger then
    redis.call('PEXPIREAT', name, now_ms + linger_ms)
  else
    redis.call('UNLINK', name)
  end
end
redis.call('ZREM', shared.networks, network)
redis.call('ZREM', shared.due, network)
announce('grants ' .. network)
