-- ARGV: network, a plan's version, then a cell and its rate in turn. For a plan that the first release published.
-- kind: read
-- uses: registry

if redis.call('HGET', key.state, 'version') == ARGV[2] then for_all('HSET', key.rates, ARGV, 3) end
