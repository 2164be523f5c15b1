-- Visits every account, a batch at a time: adds the reservations up again, and brings each up to date.

local AUDIT_VALUES = 40000 -- cells x subchannels in a batch; some tens of milliseconds
local AUDIT_TOLERANCE = 1e-6

local function start_audit()
  redis.call('ZUNIONSTORE', key.unaudited, 1, key.cells)
  for _, cell in ipairs(redis.call('HKEYS', key.accounts)) do redis.call('ZADD', key.unaudited, 0, cell) end
  audited = filled(2 * width, 0)
  save_ledger()
end

local function end_audit()
  for n = 1, width do
    local wrong = math.abs(reserved[n] - audited[n]) > AUDIT_TOLERANCE * audited[n] + 1e-32
    if wrong and not books.rebuilding then
      note('mended_ms', now_ms)
      break
    end
  end
  local changed = books.rebuilding or tonumber(books.mended_ms or 0) == now_ms
  reserved, audited = audited, nil
  save_ledger()
  redis.call('HDEL', key.ledger, 'audited', 'rebuilding')
  books.rebuilding = nil
  note('audited_ms', now_ms)
  if changed then announce('grants ' .. network) end
end

-- Returns whether the audit is over.
local function continue_audit(settings)
  local limits = limits_mw(settings)
  local was_over = is_over(reserved, limits) or is_over(planned, limits)
  local batch = redis.call('ZRANGE', key.unaudited, 0, math.floor(AUDIT_VALUES / (width + 40)))
  local live = {}
  for _, cell in ipairs(batch) do
    local target = load_target(cell)
    if target or redis.call('HEXISTS', key.accounts, cell) == 1 then
      local account = load_account(cell)
      local changed = catch_up(cell, account, target, settings) or books.rebuilding
      if changed or redis.call('HEXISTS', key.configs, cell) == 0 then save_account(cell, account) end
      if #account.grants > 0 then live[#live + 1] = account end
    end
  end
  for _, account in ipairs(live) do add(audited, 1, reservation(account), unpack_doubles(account.gain)) end
  if books.rebuilding then reserved = {unpack(audited)} end
  if #batch > 0 then redis.call('ZREMRANGEBYRANK', key.unaudited, 0, #batch - 1) end
  save_ledger()
  if was_over or is_over(reserved, limits) or is_over(planned, limits) then announce('grants ' .. network) end
  if redis.call('EXISTS', key.unaudited) == 1 then return false end
  end_audit()
  return true
end
