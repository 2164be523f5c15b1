-- ARGV: network, settings, If-Match, the correction as JSON, then id, config and packed report for each cell.
-- Returns 1 if the network is new.
-- uses: sums, ledger, gains, audit, upkeep, registry

local FIRST, PER_CELL = 5, 3
local text, settings = ARGV[2], cjson.decode(ARGV[2])
check_etag(ARGV[3])

local listed, others = {}, {}
for i = FIRST, #ARGV, PER_CELL do listed[ARGV[i]] = true end
for _, cell in ipairs(redis.call('HKEYS', key.configs)) do
  if not listed[cell] then
    check_blocked(cell, load_config(cell), settings.subchannels, 'network.subchannels')
    others[#others + 1] = cell
  end
end
check_cell_count(#others + (#ARGV - FIRST + 1) / PER_CELL)

local created = store_settings(text, settings)
-- Cells that the snapshot does not list keep their config and token, and rejoin plans with their next report.
redis.call('UNLINK', key.reports)
for _, cell in ipairs(others) do redis.call('ZADD', key.reported, 0, cell) end
local spectra = 0
for i = FIRST, #ARGV, PER_CELL do
  store_config(ARGV[i], ARGV[i + 1])
  redis.call('HSET', key.reports, ARGV[i], ARGV[i + 2])
  redis.call('ZADD', key.reported, now_ms, ARGV[i])
  spectra = spectra + select(2, report_shape(ARGV[i + 2]))
end
redis.call('HSET', key.state, 'spectra', spectra)
book_settings(settings, created, true, cjson.decode(ARGV[4]))
return created and 1 or 0
