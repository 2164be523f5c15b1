-- ARGV: network, digest or '' to revoke it.

load_settings()
redis.call('HSET', key.macro, 'token', ARGV[2])
