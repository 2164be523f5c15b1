-- The books that keep the macro safe: each cell's live grants, and three sums per subchannel at the macro.
--   reserved: reservation x macro gain
--   planned:  planned power x macro gain
--   promised: the same, but no cell counts with a higher gain than it was planned with
-- Two more where always_on cells have a least power. No cut takes such a cell under its floor, as long as these fit.
--   floors:   floor x macro gain
--   lifted:   how far the floors lie above what is promised, since their gains rose
-- One more while silent cells break the limit by themselves; see shedding.lua.
--   answered: newest grant x macro gain, over the cells that are not in `key.silent`
-- They are kept up to date by differences, so no operation on one cell visits the others.
-- Powers are in mW, as arrays of uplink then downlink: subchannel n is at [n] and [width + n].

local SWEEP_BATCH = 32
local LIMIT_GUARD = 1 - 1e-9 -- far more than rounding in dBm or in the sums; far less than plans leave free
local CUT_STEP_DB = 0.5 -- coarse, so that noisy reports do not change every grant every time

local reserved, planned, promised, floors, lifted, answered
local audited -- during an audit: `reserved` again, over the cells that it has visited
local books -- the ledger's other fields, as stored

local function open_ledger()
  local stored = redis.call('HGETALL', key.ledger)
  books = {}
  for i = 1, #stored, 2 do books[stored[i]] = stored[i + 1] end
  if not books.reserved then return end
  reserved, planned = unpack_doubles(books.reserved), unpack_doubles(books.planned)
  promised, audited = unpack_doubles(books.promised or books.planned), books.audited and unpack_doubles(books.audited)
  if books.floors then floors, lifted = unpack_doubles(books.floors), unpack_doubles(books.lifted) end
  answered = books.answered and unpack_doubles(books.answered)
  width = #reserved / 2
end

local function note(field, value)
  books[field] = value and tostring(value)
  if value then redis.call('HSET', key.ledger, field, value) else redis.call('HDEL', key.ledger, field) end
end

local function packed_sums()
  local fields = {'reserved', pack_doubles(reserved), 'planned', pack_doubles(planned), 'promised', pack_doubles(promised)}
  for name, sum in pairs({audited = audited, floors = floors, lifted = lifted, answered = answered}) do
    fields[#fields + 1], fields[#fields + 2] = name, pack_doubles(sum)
  end
  return fields
end

-- Takes a plan's sums, packed, and the always_on cells that it leaves off. The caller saves the ledger.
local function start_plan(sum, floors_sum, left_off)
  planned, promised, floors, lifted = unpack_doubles(sum), unpack_doubles(sum), nil, nil
  if floors_sum ~= '' then floors, lifted = unpack_doubles(floors_sum), filled(2 * width, 0) end
  redis.call('HDEL', key.ledger, 'floors', 'lifted')
  note('left_off', left_off ~= '' and left_off or nil)
end

local function save_ledger()
  redis.call('HSET', key.ledger, unpack(packed_sums()))
end

local function forget_silent_cells()
  answered = nil
  redis.call('HDEL', key.ledger, 'answered')
  redis.call('UNLINK', key.silent)
end

local function correction_db()
  return books.correction and unpack_doubles(books.correction) or filled(width, 0)
end

local function operator_limits_mw(settings)
  local function limit_mw(dbm) return dbm == cjson.null and math.huge or 10 ^ (dbm / 10) * LIMIT_GUARD end
  local given, limits = settings.macro_limit_dbm, {}
  if type(given) ~= 'table' then return filled(width, limit_mw(given)) end
  for n = 1, width do limits[n] = limit_mw(given[n]) end
  return limits
end

-- What the books are held to: the operator's limit, less the correction that the macro's own reports call for.
local function limits_mw(settings)
  local limits = operator_limits_mw(settings)
  if books.correction then
    for n, db in ipairs(correction_db()) do limits[n] = limits[n] * 10 ^ (-db / 10) end
  end
  return limits
end

local function is_over(sum, limits)
  for n = 1, width do
    if sum[n] > limits[n] then return true end
  end
  return false
end

-- The cut that brings `used` back within `allowed`.
local function cut_db(used, allowed)
  if used <= allowed then return 0 end
  return CUT_STEP_DB * (math.floor(10 * math.log10(used / allowed) / CUT_STEP_DB) + 1)
end

-- A cell's part of the latest plan, all packed; nil if it has no place. Plans of format 1 have no `gain`.
local function load_target(cell)
  local text, size = redis.call('HGET', key.targets, cell), 8 * width
  if not text then return nil end
  local kind, control, floor_at = string.byte(text, 4 * size + 1), nil, 4 * size + 2
  if kind == 1 then
    control = {1, width}
  elseif kind == 2 then
    local first, last, after = struct.unpack('<HH', text, floor_at)
    control, floor_at = {first + 1, last + 1}, after
  end
  return {
    powers = string.sub(text, 1, 2 * size),
    interference = string.sub(text, 2 * size + 1, 3 * size),
    gain = #text > 3 * size and string.sub(text, 3 * size + 1, 4 * size),
    control = control,
    floor = floors and #text >= floor_at and string.sub(text, floor_at),
  }
end

-- Old subchannels do not line up with new ones, so each live grant counts in full on all of them until it ends.
local function reshape_account(account)
  account.gain = pack_doubles(filled(width, math.max(unpack(unpack_doubles(account.gain)))))
  for _, grant in ipairs(account.grants) do
    local total_mw = 0
    for _, power_mw in ipairs(unpack_doubles(grant.load)) do total_mw = total_mw + power_mw end
    grant.load = pack_doubles(filled(width, total_mw))
  end
end

-- An account has the cell's macro `gain`, its live `grants` from oldest to newest, and the `last` number given.
local function load_account(cell)
  local stored = redis.call('HGET', key.accounts, cell)
  if not stored then return {gain = pack_doubles(filled(width, 0)), last = 0, grants = {}, imported = 'never', own = false} end
  local account = cmsgpack.unpack(stored)
  if #account.gain ~= 8 * width then reshape_account(account) end
  return account
end

local sums_changed, room_was_freed = false, false

-- The only writer of an account. Nothing that can fail lies between its write and that of the sums that go with it.
local function save_account(cell, account)
  local first_ms, sums = math.huge, sums_changed and packed_sums()
  for _, grant in ipairs(account.grants) do first_ms = math.min(first_ms, grant.ends_ms) end
  if first_ms < math.huge then redis.call('ZADD', key.expiries, first_ms, cell) end
  redis.call('HSET', key.accounts, cell, cmsgpack.pack(account))
  if sums then redis.call('HSET', key.ledger, unpack(sums)) end
  if first_ms == math.huge then
    redis.call('ZREM', key.expiries, cell)
    if redis.call('HEXISTS', key.configs, cell) == 0 then redis.call('HDEL', key.accounts, cell) end
  end
  if room_was_freed then announce('room ' .. network) end
  sums_changed, room_was_freed = false, false
end

local function reservation(account)
  local highest
  for _, grant in ipairs(account.grants) do
    local load = unpack_doubles(grant.load)
    highest = highest and higher_of(highest, load) or load
  end
  return highest or filled(width, 0)
end

local function move_reservation(cell, before, old_gain, after, new_gain)
  local visited = audited and not redis.call('ZSCORE', key.unaudited, cell)
  local sums = visited and {reserved, audited} or books.rebuilding and {} or {reserved}
  for _, sum in ipairs(sums) do
    room_was_freed = replace_terms(sum, before, old_gain, after, new_gain) or room_was_freed
  end
  sums_changed = true
end

-- What the cell sends once it has taken all that it was told.
local function newest_load(account)
  local grant = account.grants[#account.grants]
  return grant and unpack_doubles(grant.load) or filled(width, 0)
end

local function is_in_answered(cell)
  return answered and redis.call('SISMEMBER', key.silent, cell) == 0
end

local function replace_grants(cell, account, grants)
  local gain, before = unpack_doubles(account.gain), reservation(account)
  local told = is_in_answered(cell) and newest_load(account)
  account.grants = grants
  move_reservation(cell, before, gain, reservation(account), gain)
  if told then replace_terms(answered, told, gain, newest_load(account), gain) end
end

-- A plan is booked at its own gains. A cell's term moves to the gain in its account when the cell is next touched.
local function booked_gain(account, target)
  return account.plan ~= books.plan and target.gain or account.gain
end

local function rebook_floor(target, old, new)
  local planned_gain, floor_mw, down_mw = unpack_doubles(target.gain), floor_of(target)
  replace_terms(floors, floor_mw, old, floor_mw, new)
  for n = 1, width do
    add_term(lifted, n, -math.max(0, floor_mw[n] * old[n] - down_mw[n] * planned_gain[n]))
    add_term(lifted, n, math.max(0, floor_mw[n] * new[n] - down_mw[n] * planned_gain[n]))
  end
end

local function rebook_target(target, old, new)
  if target.floor then rebook_floor(target, old, new) end
  local load = load_of(unpack_doubles(target.powers), target.control)
  replace_terms(planned, load, old, load, new)
  if target.gain then
    local planned_gain = unpack_doubles(target.gain)
    old, new = lower_of(old, planned_gain), lower_of(new, planned_gain)
  end
  replace_terms(promised, load, old, load, new)
  sums_changed = true
end

-- Returns whether anything changed. The caller saves the account.
local function set_macro_gain(cell, account, target, packed_gain)
  local booked = target and booked_gain(account, target)
  local moves_plan, moves_gain = target and booked ~= packed_gain, account.gain ~= packed_gain
  if moves_plan or moves_gain then
    local old, new = unpack_doubles(account.gain), unpack_doubles(packed_gain)
    if moves_plan then rebook_target(target, booked == account.gain and old or unpack_doubles(booked), new) end
    if moves_gain and #account.grants > 0 then
      local held = reservation(account)
      move_reservation(cell, held, old, held, new)
      if is_in_answered(cell) then replace_terms(answered, newest_load(account), old, newest_load(account), new) end
    end
  end
  account.gain, account.plan = packed_gain, books.plan
  return moves_plan or moves_gain
end

-- Drops the grants that have run out, or that come before the acknowledged one. Returns whether there were any.
local function release(cell, account, acknowledged)
  local live = {}
  for _, grant in ipairs(account.grants) do
    if grant.ends_ms > now_ms and grant.number >= acknowledged then live[#live + 1] = grant end
  end
  if #live == #account.grants then return false end
  replace_grants(cell, account, live)
  return true
end

-- Releases a bounded number of lapsed leases. Returns whether more may be left.
local function sweep()
  local lapsed = redis.call('ZRANGEBYSCORE', key.expiries, '-inf', now_ms, 'LIMIT', 0, SWEEP_BATCH)
  for _, cell in ipairs(lapsed) do
    local account = load_account(cell)
    release(cell, account, 0)
    save_account(cell, account)
  end
  return #lapsed == SWEEP_BATCH
end

local function may_be_on_air(account)
  for _, grant in ipairs(account.grants) do
    if grant.ends_ms > now_ms and string.find(grant.load, '[^%z]') then return true end
  end
  return false
end

local function newest_grant(account)
  local grant = account.grants[#account.grants]
  return grant and grant.number == account.last and grant.ends_ms > now_ms and grant or nil
end

local function describe(grant)
  local settled = grant.settled and 1 or 0
  local terms = grant.fields or grant.terms or '' -- earlier releases wrote `terms`, or neither
  return {grant.number, grant.version, grant.lease_s, settled, grant.powers, grant.interference, terms}
end

-- Names a cell in an alert until the given time.
local function flag(kind, cell, until_ms)
  redis.call('ZADD', key.flags, until_ms, kind .. ' ' .. cell)
end

-- When every lease that began by then will have ended.
local function leases_end_ms(began_ms)
  local lease_ms = math.ceil((books.lease_s or books.longest_lease_s) * 1000) + 1
  return math.max(began_ms + lease_ms, tonumber(books.earlier_leases_end_ms or 0))
end

-- If the store may have forgotten grants that are still live: until when, and why.
local function doubt()
  local found = redis.call('HMGET', shared.doubt, 'since_ms', 'reason')
  if not found[1] or found[1] == books.doubt_over then return nil end
  local until_ms = leases_end_ms(tonumber(found[1]))
  if until_ms > now_ms then return until_ms, found[2] end
end
