-- ARGV: network, cell, digest.

load_settings()
load_config(ARGV[2])
redis.call('HSET', key.tokens, ARGV[2], ARGV[3])
announce('cell ' .. network .. ' ' .. ARGV[2])
