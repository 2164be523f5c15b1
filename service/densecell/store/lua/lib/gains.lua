-- Which macro gain the books hold for a cell.

-- From a packed report, as packed linear gains.
local function reported_macro_gain(packed)
  local gain = report_head(packed).macro_gain_db()
  for n = 1, #gain do gain[n] = 10 ^ (gain[n] / 10) end
  return pack_doubles(#gain == 1 and filled(width, gain[1]) or gain)
end

-- For a report that is not the cell's own word: it may raise the gain, and never lower it. Plans read `kept_gains` too.
local function no_lower_than_held(cell, account, packed_gain)
  local kept = pack_doubles(higher_of(unpack_doubles(account.gain), unpack_doubles(packed_gain)))
  if kept == packed_gain then redis.call('HDEL', key.kept_gains, cell) else redis.call('HSET', key.kept_gains, cell, kept) end
  return kept
end

-- Whether an agent with the cell's own token has a lease, and is sending or has told its gain. Accounts of earlier
-- releases do not say whose token it was.
local function is_held_by_own_token(cell, account)
  local until_ms = account.token_until_ms or #account.grants > 0 and redis.call('HEXISTS', key.tokens, cell) == 1 and math.huge
  return (until_ms or 0) > now_ms and (account.by_token or may_be_on_air(account))
end

local function gain_after_import(cell, account, settings)
  local packed = redis.call('HGET', key.reports, cell)
  if not packed then return account.gain end
  local gain = reported_macro_gain(packed)
  local just_reported = account.by_token and now_ms - account.reported_ms <= settings.report_ttl_s * 1000
  local is_in_use = account.own ~= false and (#account.grants > 0 or just_reported)
  if not (is_in_use or is_held_by_own_token(cell, account)) then
    account.own = false
    redis.call('HDEL', key.kept_gains, cell)
    return gain
  end
  local kept = no_lower_than_held(cell, account, gain)
  if kept ~= gain then note_change(settings) end
  return kept
end

-- Imports and plans visit no accounts, so each catches up here. Returns whether it needs saving.
local function catch_up(cell, account, target, settings)
  local gain, behind = account.gain, account.imported ~= books.imported
  if behind then
    gain = gain_after_import(cell, account, settings)
    account.imported = books.imported
  end
  return set_macro_gain(cell, account, target, gain) or behind
end
