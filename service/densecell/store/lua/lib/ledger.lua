-- The books that keep the macro safe: each cell's live grants, and two sums per subchannel at the macro,
--   reserved = the sum of reservation x macro gain     planned = the sum of planned power x macro gain.
-- Both are kept up to date by differences, so no operation on one cell visits the others.
-- Powers are in mW, as arrays of uplink then downlink: subchannel n is at [n] and [width + n].

local SWEEP_BATCH = 32
local LIMIT_GUARD = 1 - 1e-9 -- far more than rounding in dBm or in the sums; far less than plans leave free
local CUT_STEP_DB = 0.5 -- coarse, so that noisy reports do not change every grant every time

local function unpack_doubles(packed)
  local values = {struct.unpack('<' .. string.rep('d', #packed / 8), packed)}
  values[#values] = nil -- the offset that struct appends
  return values
end

local function pack_doubles(values)
  return struct.pack('<' .. string.rep('d', #values), unpack(values))
end

local function filled(count, value)
  local values = {}
  for i = 1, count do values[i] = value end
  return values
end

local width, reserved, planned

local function open_ledger()
  local stored = redis.call('HMGET', key.ledger, 'reserved', 'planned')
  reserved, planned = unpack_doubles(stored[1]), unpack_doubles(stored[2])
  width = #reserved / 2
end

local function save_ledger()
  redis.call('HSET', key.ledger, 'reserved', pack_doubles(reserved), 'planned', pack_doubles(planned))
end

-- Adds sign x load x gain. A sum is two doubles, [n] and its rounding error [width + n]: a gain that is briefly
-- 100 dB too high would otherwise wipe out the other cells' terms, and leave the sum too low for good.
local function add(sum, sign, load, gain)
  for n = 1, width do
    local term = sign * load[n] * gain[n]
    if term ~= 0 then
      local before = sum[n]
      local rounded = before + term
      local taken = rounded - before
      local lost = sum[width + n] + ((before - (rounded - taken)) + (term - taken))
      sum[n] = rounded + lost
      sum[width + n] = lost - (sum[n] - rounded)
    end
  end
end

local function limits_mw(settings)
  local function limit_mw(dbm) return dbm == cjson.null and math.huge or 10 ^ (dbm / 10) * LIMIT_GUARD end
  local given, limits = settings.macro_limit_dbm, {}
  if type(given) ~= 'table' then return filled(width, limit_mw(given)) end
  for n = 1, width do limits[n] = limit_mw(given[n]) end
  return limits
end

-- The cut that brings a sum back within the limit, if every cell takes it.
local function cut_db(sum, n, limits)
  if sum[n] <= limits[n] then return 0 end
  return CUT_STEP_DB * (math.floor(10 * math.log10(sum[n] / limits[n]) / CUT_STEP_DB) + 1)
end

local function load_of(powers)
  local load = {}
  for n = 1, width do load[n] = powers[n] + powers[width + n] end
  return load
end

-- An account is {gain, last, grants, shed_ms}; grants run from oldest to newest, and `last` is the highest number given.
local function load_account(cell)
  local stored = redis.call('HGET', key.accounts, cell)
  return stored and cmsgpack.unpack(stored) or {gain = pack_doubles(filled(width, 0)), last = 0, grants = {}}
end

local function save_account(cell, account)
  local first_ms = math.huge
  for _, grant in ipairs(account.grants) do first_ms = math.min(first_ms, grant.ends_ms) end
  if first_ms < math.huge then
    redis.call('ZADD', key.expiries, first_ms, cell)
  else
    redis.call('ZREM', key.expiries, cell)
    if redis.call('HEXISTS', key.configs, cell) == 0 then return redis.call('HDEL', key.accounts, cell) end
  end
  redis.call('HSET', key.accounts, cell, cmsgpack.pack(account))
end

local function reservation(account)
  local highest = filled(width, 0)
  for _, grant in ipairs(account.grants) do
    local load = unpack_doubles(grant.load)
    for n = 1, width do
      if load[n] > highest[n] then highest[n] = load[n] end
    end
  end
  return highest
end

local function replace_grants(account, grants)
  local gain = unpack_doubles(account.gain)
  local before = reservation(account)
  account.grants = grants
  local after = reservation(account)
  add(reserved, -1, before, gain)
  add(reserved, 1, after, gain)
  save_ledger()
  for n = 1, width do
    if after[n] < before[n] then return announce('room ' .. network) end
  end
end

-- Drops the grants that have run out, or that come before the acknowledged one.
local function release(cell, account, acknowledged)
  local live = {}
  for _, grant in ipairs(account.grants) do
    if grant.ends_ms > now_ms and grant.number >= acknowledged then live[#live + 1] = grant end
  end
  if #live < #account.grants then
    replace_grants(account, live)
    save_account(cell, account)
  end
end

-- Releases a bounded number of lapsed leases. Returns whether more may be left.
local function sweep()
  local lapsed = redis.call('ZRANGEBYSCORE', key.expiries, '-inf', now_ms, 'LIMIT', 0, SWEEP_BATCH)
  for _, cell in ipairs(lapsed) do release(cell, load_account(cell), 0) end
  return #lapsed == SWEEP_BATCH
end

local function newest_grant(account)
  local grant = account.grants[#account.grants]
  return grant and grant.number == account.last and grant.ends_ms > now_ms and grant or nil
end

local function describe(grant)
  return {grant.number, grant.version, grant.lease_s, grant.settled and 1 or 0, grant.powers, grant.interference}
end

-- The cell's powers in the latest plan and the interference it should expect, both packed; nil if it has no place.
local function load_target(cell)
  local target = redis.call('HGET', key.targets, cell)
  if target then return string.sub(target, 1, 16 * width), string.sub(target, 16 * width + 1) end
end

-- Returns whether any gain fell. The caller saves the ledger.
local function set_macro_gain(cell, packed_gain)
  local account = load_account(cell)
  if account.gain == packed_gain then return false end
  local old, new = unpack_doubles(account.gain), unpack_doubles(packed_gain)
  local held, target = reservation(account), load_target(cell)
  add(reserved, -1, held, old)
  add(reserved, 1, held, new)
  if target then
    local load = load_of(unpack_doubles(target))
    add(planned, -1, load, old)
    add(planned, 1, load, new)
  end
  account.gain = packed_gain
  redis.call('HSET', key.accounts, cell, cmsgpack.pack(account))
  for n = 1, width do
    if new[n] < old[n] then return true end
  end
  return false
end

local function forget_plan()
  redis.call('UNLINK', key.targets, key.settled)
  planned = filled(2 * width, 0)
end

-- Old subchannels do not line up with new ones, so each live grant counts in full on all of them until it ends.
local function reshape_ledger(subchannels)
  width = subchannels
  reserved = filled(2 * width, 0)
  forget_plan()
  for _, cell in ipairs(redis.call('HKEYS', key.accounts)) do
    local account = load_account(cell)
    local gain = filled(width, math.max(unpack(unpack_doubles(account.gain))))
    for _, grant in ipairs(account.grants) do
      local total_mw = 0
      for _, power_mw in ipairs(unpack_doubles(grant.load)) do total_mw = total_mw + power_mw end
      grant.load = pack_doubles(filled(width, total_mw))
    end
    account.gain = pack_doubles(gain)
    add(reserved, 1, reservation(account), gain)
    save_account(cell, account)
  end
  save_ledger()
end
