-- ARGV: network, the asker's digest, the event, cell -> digest ('' revokes) as JSON, whether tokens may be replaced.
-- uses: registry, event_log

recheck_asker(ARGV[2])
load_settings()
local cells, made, revoked = {}, {}, {}
for cell, digest in pairs(cjson.decode(ARGV[4])) do
  if redis.call('HEXISTS', key.configs, cell) == 0 then load_config(cell) end -- which refuses
  if ARGV[5] == '0' and redis.call('HEXISTS', key.tokens, cell) == 1 then
    refuse('conflict', 'cells', "cell '" .. cell .. "' got a token from someone else just now; none was made")
  end
  cells[#cells + 1] = cell
  if digest == '' then revoked[#revoked + 1] = cell else made[#made + 1], made[#made + 2] = cell, digest end
end
for_all('HSET', key.tokens, made)
for_all('HDEL', key.tokens, revoked)
log_for_network(ARGV[3])
announce_cells(cells)
