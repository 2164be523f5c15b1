-- Changes to settings, cells and reports that more than one script makes.

local function check_cell_count(count)
  if count > MAX_CELLS then refuse('conflict', 'cells', 'a network holds at most ' .. MAX_CELLS .. ' cells') end
end

local function check_blocked(cell, config_text, subchannels, field)
  for _, blocked in ipairs(cjson.decode(config_text).blocked_subchannels) do
    if blocked >= subchannels then
      refuse('conflict', field, "cell '" .. cell .. "' blocks subchannel " .. blocked ..
        ', but they are numbered 0 to ' .. subchannels - 1)
    end
  end
end

-- Returns whether the network is new. `book_settings` must follow.
local function store_settings(text, settings)
  local created = redis.call('HSET', key.state, 'settings', text) == 1
  if created then
    redis.call('HSET', key.state, 'version', 0, 'oldest', 1, 'history_bytes', 0, 'spectra', 0, 'epoch', fresh_number())
    redis.call('ZADD', shared.networks, 0, network)
  end
  note_revision(settings)
  return created
end

local function store_config(cell, text)
  redis.call('HSET', key.configs, cell, text)
  redis.call('ZADD', key.cells, 0, cell)
  redis.call('ZADD', key.reported, 'NX', 0, cell)
  book_config(cell, cjson.decode(text))
end
