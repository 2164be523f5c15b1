-- ARGV: network, cell. Its live grants stay on the books until they run out.
-- uses: sums, ledger, gains, audit, upkeep, registry

local cell = ARGV[2]
local settings = load_settings()
load_config(cell)
local _, spectra = report_shape(redis.call('HGET', key.reports, cell))
redis.call('HINCRBY', key.state, 'spectra', 0 - spectra)
for _, name in ipairs({key.configs, key.tokens, key.reports}) do redis.call('HDEL', name, cell) end
for _, name in ipairs({key.cells, key.reported}) do redis.call('ZREM', name, cell) end
book_deleted_cell(cell)
note_revision(settings)
