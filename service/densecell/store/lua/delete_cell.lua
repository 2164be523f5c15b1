-- ARGV: network, cell. Its live grants stay on the books until they run out.
-- uses: ledger, registry

local cell = ARGV[2]
local settings = load_settings()
load_config(cell)
open_ledger()

local account, target = load_account(cell), load_target(cell)
if target then
  add(planned, -1, load_of(unpack_doubles(target)), unpack_doubles(account.gain))
  save_ledger()
  announce('room ' .. network) -- it may have been the reason for a cut
end
local _, spectra = report_shape(redis.call('HGET', key.reports, cell))
redis.call('HINCRBY', key.state, 'spectra', 0 - spectra)
for _, name in ipairs({key.configs, key.tokens, key.reports, key.targets}) do redis.call('HDEL', name, cell) end
for _, name in ipairs({key.cells, key.reported, key.settled}) do redis.call('ZREM', name, cell) end
save_account(cell, account)
note_revision(settings)
announce('cell ' .. network .. ' ' .. cell)
