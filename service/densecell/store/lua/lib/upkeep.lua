-- What the operator's changes mean for the books. Each of these opens the ledger itself.

local function forget_plan()
  redis.call('UNLINK', key.targets, key.settled)
  start_plan(pack_doubles(filled(2 * width, 0)), '', '')
  note('footholds', nil)
end

-- Nothing is raised until an audit has counted the live grants on the new subchannels.
local function reshape_ledger(subchannels)
  if books.correction then note('correction', pack_doubles(filled(subchannels, math.max(unpack(correction_db()))))) end
  width = subchannels
  reserved = filled(2 * width, 0)
  forget_silent_cells()
  forget_plan()
  redis.call('UNLINK', key.kept_gains)
  restart_macro_loop()
  note('shed', nil)
  note('rebuilding', 1)
  start_audit()
end

-- After the settings, and any cells and reports that come with them, are stored. `correction` is an import's, in dB.
local function book_settings(settings, created, imported, correction)
  if created then
    for _, name in ipairs({key.accounts, key.expiries, key.ledger}) do redis.call('PERSIST', name) end
  end
  open_ledger()
  if width and tonumber(books.lease_s or 0) ~= settings.lease_s then
    if not doubt() then note('doubt_over', redis.call('HGET', shared.doubt, 'since_ms') or nil) end -- and stays over
    note('earlier_leases_end_ms', leases_end_ms(now_ms))
  end
  note('lease_s', settings.lease_s)
  if imported then note('imported', string.format('%.0f', fresh_number())) end
  if width ~= settings.subchannels then
    reshape_ledger(settings.subchannels)
  elseif imported or created then
    start_audit()
  end
  if correction and correction ~= 0 then
    local given = type(correction) == 'table' and correction or filled(width, correction)
    note('correction', pack_doubles(higher_of(correction_db(), given)))
  end
  if audited then continue_audit(settings) end
  announce('grants ' .. network)
end

-- After a config is stored.
local function book_config(cell, config)
  redis.call(config.enabled == false and 'SADD' or 'SREM', key.disabled, cell)
end

-- After the cell's config is deleted. Its live grants stay on the books until they run out.
local function book_deleted_cell(cell)
  open_ledger()
  local account, target = load_account(cell), load_target(cell)
  if target then
    rebook_target(target, unpack_doubles(booked_gain(account, target)), filled(width, 0))
    room_was_freed = true -- it may have been the reason for a cut
  end
  account.agent_left, account.order = nil, nil
  save_account(cell, account)
  for _, name in ipairs({key.targets, key.kept_gains, key.troubles}) do redis.call('HDEL', name, cell) end
  for _, name in ipairs({key.settled, key.leases, key.flapping}) do redis.call('ZREM', name, cell) end
  redis.call('SREM', key.disabled, cell)
  redis.call('SREM', key.unguarded, cell)
  announce('cell ' .. network .. ' ' .. cell)
end

-- Deletes all the network's keys. Its cells may transmit until their leases end, and a new network of the same name
-- must count them, so the books linger.
local function delete_network_keys()
  open_ledger()
  forget_plan()
  note('correction', nil)
  save_ledger()
  for _, name in pairs(key) do
    if name == key.accounts or name == key.expiries or name == key.ledger then
      redis.call('PEXPIRE', name, string.format('%.0f', leases_end_ms(now_ms) - now_ms + 1000))
    else
      redis.call('UNLINK', name)
    end
  end
  redis.call('ZREM', shared.due, network)
  announce('grants ' .. network)
end
