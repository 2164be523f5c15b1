-- ARGV: network, settings, If-Match. Returns 1 if the network is new.
-- uses: sums, ledger, gains, audit, upkeep, registry

local text, settings = ARGV[2], cjson.decode(ARGV[2])
check_etag(ARGV[3])
local old = redis.call('HGET', key.state, 'settings')
if old == text then return 0 end

if old and cjson.decode(old).subchannels ~= settings.subchannels then
  check_size(redis.call('HGET', key.state, 'spectra'), settings.subchannels, 'subchannels')
  for _, cell in ipairs(redis.call('HKEYS', key.configs)) do
    local length = report_shape(redis.call('HGET', key.reports, cell))
    if length > 0 then
      refuse('conflict', 'subchannels', "the stored report of cell '" .. cell .. "' has " .. length ..
        ' subchannels; import a snapshot with the new number, or delete the cells first')
    end
    check_blocked(cell, load_config(cell), settings.subchannels, 'subchannels')
  end
end
local created = store_settings(text, settings)
book_settings(settings, created)
return created and 1 or 0
