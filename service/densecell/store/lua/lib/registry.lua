-- Changes to settings, cells and reports that more than one script makes.

-- The length of a packed report's lists (0 if it has none), and its number of spectra.
local function report_shape(packed)
  if not packed then return 0, 0 end
  local length, spectra = struct.unpack('<HH', packed)
  return length, spectra
end

local function check_cell_count(count)
  if count > MAX_CELLS then refuse('conflict', 'cells', 'a network holds at most ' .. MAX_CELLS .. ' cells') end
end

local function check_size(spectra, subchannels, field)
  if spectra * subchannels > MAX_NETWORK_VALUES then
    refuse('conflict', field, 'the network would hold more than ' .. MAX_NETWORK_VALUES ..
      ' values (cells x (neighbours + 4) x subchannels)')
  end
end

local function check_blocked(cell, config_text, subchannels, field)
  for _, blocked in ipairs(cjson.decode(config_text).blocked_subchannels) do
    if blocked >= subchannels then
      refuse('conflict', field, "cell '" .. cell .. "' blocks subchannel " .. blocked ..
        ', but they are numbered 0 to ' .. subchannels - 1)
    end
  end
end

-- Returns whether the network is new. Leaves the ledger open.
local function store_settings(text, settings)
  local created = redis.call('HSET', key.state, 'settings', text) == 1
  if created then
    redis.call('HSET', key.state, 'version', 0, 'oldest', 1, 'history_bytes', 0, 'spectra', 0, 'epoch', fresh_number())
    redis.call('ZADD', shared.networks, 0, network)
    for _, name in ipairs({key.accounts, key.expiries, key.ledger}) do redis.call('PERSIST', name) end
  end
  local longest_s = redis.call('HGET', key.ledger, 'longest_lease_s')
  if longest_s then open_ledger() end
  if width ~= settings.subchannels then reshape_ledger(settings.subchannels) end
  redis.call('HSET', key.ledger, 'longest_lease_s', math.max(settings.lease_s, tonumber(longest_s or 0)))
  note_revision(settings)
  announce('grants ' .. network)
  return created
end

local function store_config(cell, text)
  redis.call('HSET', key.configs, cell, text)
  redis.call('ZADD', key.cells, 0, cell)
  redis.call('ZADD', key.reported, 'NX', 0, cell)
end

local function store_report(cell, packed, macro_gain)
  redis.call('HSET', key.reports, cell, packed)
  redis.call('ZADD', key.reported, now_ms, cell)
  return set_macro_gain(cell, macro_gain)
end
