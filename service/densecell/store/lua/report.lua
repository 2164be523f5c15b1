-- ARGV: network, cell, token digest, packed report, macro gain.
-- uses: ledger, registry

local cell, packed, macro_gain = ARGV[2], ARGV[4], ARGV[5]
recheck_token(cell, ARGV[3])
local settings = load_settings()
load_config(cell)
open_ledger()
if #macro_gain ~= 8 * width then refuse('conflict', 'subchannels', 'changed while the report was on its way') end

local _, old_spectra = report_shape(redis.call('HGET', key.reports, cell))
local _, new_spectra = report_shape(packed)
if new_spectra ~= old_spectra then
  local spectra = redis.call('HGET', key.state, 'spectra') + new_spectra - old_spectra
  check_size(spectra, width, 'neighbor_gain_db')
  redis.call('HSET', key.state, 'spectra', spectra)
end

local limits, cuts, fitted = limits_mw(settings), {}, {}
for n = 1, width do cuts[n], fitted[n] = cut_db(planned, n, limits), reserved[n] <= limits[n] end
local gain_fell = store_report(cell, packed, macro_gain)
save_ledger()
note_change(settings)

for n = 1, width do
  local broke_limit = fitted[n] and reserved[n] > limits[n]
  if broke_limit or cut_db(planned, n, limits) ~= cuts[n] then return announce('grants ' .. network) end
end
if gain_fell then announce('room ' .. network) end
