-- Takes an acknowledgement, checks the limit and gives a grant, as one step.
-- ARGV: network, cell, token digest, applied grant (0 for none), patience.
-- Returns {'grant', grant}, {'hold', wants room, lease_s, ms until time alone may change the answer} or {'again'}.
-- uses: ledger

local cell, applied = ARGV[2], tonumber(ARGV[4])
local patience = ARGV[5] -- 'none'; 'change' holds while the grant is the same; 'settled' holds through partial raises too

local MAX_LIVE_GRANTS = 8
local SHED_EVERY_MS = 1000 -- time for the other cells' cuts to be acknowledged, before this one cuts again
local ABSURD_GRANT = 2 ^ 51 -- counting on from here would give numbers that no heartbeat may carry
local WORTHWHILE_RAISE = 1.1 -- a smaller partial raise is not worth a new grant

recheck_token(cell, ARGV[3])
local settings = load_settings()
local config = cjson.decode(load_config(cell))
open_ledger()
local limits = limits_mw(settings)

-- Grants are written in steps of 0.001 dB, so the books must hold the same numbers.
local function scaled(power_mw, factor)
  return power_mw * factor < 1e-30 and 0 or 10 ^ (math.floor(math.log10(power_mw * factor) * 1e4) / 1e4)
end

local function scale_subchannel(powers, n, factor)
  powers[n], powers[width + n] = scaled(powers[n], factor), scaled(powers[width + n], factor)
end

-- The operator may have narrowed the config since the plan was made.
local function obey_config(powers)
  for _, blocked in ipairs(config.blocked_subchannels) do
    powers[blocked + 1], powers[width + blocked + 1] = 0, 0
  end
  if config.duplex == 'half' then
    for n = 1, width do
      if powers[width + n] > 0 then powers[n] = 0 end
    end
  end
  for direction, budget_dbm in ipairs({config.max_uplink_dbm, config.max_downlink_dbm}) do
    local budget_mw = budget_dbm == cjson.null and 0 or 10 ^ (budget_dbm / 10)
    local first, total_mw = (direction - 1) * width + 1, 0
    for i = first, first + width - 1 do total_mw = total_mw + powers[i] end
    if total_mw > budget_mw then
      for i = first, first + width - 1 do powers[i] = scaled(powers[i], budget_mw / total_mw * LIMIT_GUARD) end
    end
  end
end

-- Every cell takes the same cut, so the limit holds again once each has had one heartbeat.
local function obey_cuts(powers)
  for n = 1, width do
    local cut = cut_db(planned, n, limits)
    if cut > 0 then scale_subchannel(powers, n, 10 ^ (-(cut + settings.macro_margin_db) / 10)) end
  end
end

-- Raises leave the margin free, as plans do, unless reported drift has already taken the plan itself into it.
local function ceiling_mw(n)
  local aim_mw = limits[n] * 10 ^ (-settings.macro_margin_db / 10)
  if planned[n] > limits[n] then return aim_mw end
  return math.min(limits[n], math.max(aim_mw, planned[n] / LIMIT_GUARD))
end

-- The rule itself: a reservation rises only into room that is free now. Returns whether the limit is exceeded anywhere.
local function obey_reservations(powers, account, current, may_shed)
  local held, gain, exceeded = reservation(account), unpack_doubles(account.gain), false
  for up = 1, width do
    local down = width + up
    local wanted_mw = powers[up] + powers[down]
    local excess_db = cut_db(reserved, up, limits)
    if excess_db > 0 then
      -- The plan's own cut is not enough if a silent cell still holds an older grant, so those that answer shed more.
      exceeded = exceeded or wanted_mw > 0
      for _, i in ipairs({up, down}) do
        powers[i] = math.min(powers[i], may_shed and scaled(current[i], 10 ^ (-excess_db / 10)) or current[i])
      end
    elseif wanted_mw > held[up] then
      local allowed_mw = held[up] + math.max(0, ceiling_mw(up) - reserved[up]) / gain[up]
      local kept_up, kept_down = math.min(powers[up], current[up]), math.min(powers[down], current[down])
      if allowed_mw < math.min(wanted_mw, (kept_up + kept_down) * WORTHWHILE_RAISE) then
        powers[up], powers[down] = kept_up, kept_down
      elseif allowed_mw < wanted_mw then
        scale_subchannel(powers, up, allowed_mw / wanted_mw)
      end
    end
  end
  return exceeded
end

local function only_raises(powers, current)
  for i = 1, 2 * width do
    if powers[i] < current[i] then return false end
  end
  return true
end

-- A cell that never acknowledges must not grow its account without end. The two newest are merged, since
-- an old one that took on a later end each time would never run out.
local function with_grant(grants, new)
  local all = {unpack(grants)}
  if #all == MAX_LIVE_GRANTS then
    local earlier, later = all[#all - 1], all[#all]
    all[#all] = nil
    all[#all] = {
      number = later.number,
      ends_ms = math.max(earlier.ends_ms, later.ends_ms),
      load = pack_doubles(reservation({grants = {earlier, later}})),
    }
  end
  all[#all + 1] = new
  return all
end

local more_lapsed = sweep()
local account = load_account(cell)
local known = applied <= account.last -- a number that we never gave promises nothing about ours
release(cell, account, known and applied or 0)

local newest = newest_grant(account)
if newest and #newest.powers ~= 16 * width then newest = nil end
local current = newest and unpack_doubles(newest.powers) or filled(2 * width, 0)
local target, interference = load_target(cell)
local powers = target and unpack_doubles(target) or filled(2 * width, 0)
local may_shed, exceeded = now_ms >= (account.shed_ms or 0) + SHED_EVERY_MS, false
if target then
  obey_config(powers)
  obey_cuts(powers)
  exceeded = obey_reservations(powers, account, current, may_shed)
end

local packed = pack_doubles(powers)
local settled = packed == target
if target and not settled and more_lapsed then return {'again'} end

local version = tonumber(redis.call('HGET', key.state, 'version'))
local lease_s = tostring(settings.lease_s)
local same_terms = known and newest and newest.version == version and newest.lease_s == lease_s
local unchanged = same_terms and newest.powers == packed and newest.settled == settled
local up_to_date = same_terms and applied == newest.number

local function note_rollout(grant)
  redis.call('ZADD', key.settled, 'XX', unchanged and up_to_date and settled and grant.ends_ms or 0, cell)
end

local partial_raise = up_to_date and not settled and only_raises(powers, current)
if up_to_date and (unchanged and patience ~= 'none' or partial_raise and patience == 'settled') then
  note_rollout(newest)
  local look_again_ms = redis.call('ZRANGE', key.expiries, 0, 0, 'WITHSCORES')[2] - now_ms
  if exceeded then look_again_ms = math.min(look_again_ms, SHED_EVERY_MS) end
  return {'hold', (exceeded or target and not settled) and 1 or 0, lease_s, look_again_ms}
end

local ends_ms = now_ms + math.ceil(settings.lease_s * 1000) + 1
if unchanged then
  newest.ends_ms = math.max(newest.ends_ms, ends_ms)
else
  -- Above the cell's own number too, or after a restore from backup it would ignore us for good.
  account.last = math.max(fresh_number(), account.last + 1, applied < ABSURD_GRANT and applied + 1 or 0)
  if exceeded and may_shed then account.shed_ms = now_ms end
  newest = {
    number = account.last, version = version, lease_s = lease_s, ends_ms = ends_ms, settled = settled,
    powers = packed, load = pack_doubles(load_of(powers)), interference = interference or pack_doubles(filled(width, 0)),
  }
  replace_grants(account, with_grant(account.grants, newest))
end
save_account(cell, account)
note_rollout(newest)
return {'grant', describe(newest)}
