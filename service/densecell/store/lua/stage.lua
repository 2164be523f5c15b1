-- One batch of a large write. ARGV: network, the staged hash, then a field and a value in turn.
-- kind: read
-- uses: registry

local STAGED_S = 300

for_all('HSET', ARGV[2], ARGV, 3)
redis.call('EXPIRE', ARGV[2], STAGED_S)
