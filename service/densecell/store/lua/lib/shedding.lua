-- Making up for silent cells. When the books are over the limit, each cell first takes its own cut. If some do not
-- answer, those that do shed the rest, in rounds, but only where that can bring the sum within the limit.
-- Where it cannot, the others keep what they have, and a silent cell that answers gets what they leave. The sum
-- `answered` says how much that is, so no cell acts on an old picture.

local ROUND_MS = 1000 -- time for cuts to be acknowledged
local SILENT_VALUES = 100000 -- cells x subchannels; with more to hear from, the first cuts are still under way

-- Cells with live grants that have not been seen to hold what is due to them since the excess began.
local function silent_cells()
  return redis.call('ZDIFF', 2, key.expiries, key.answering)
end

-- Takes a cell out of `answered`, which starts from all the reservations. The caller saves the ledger.
local function count_as_silent(cell, account)
  local load = answered and newest_load(account) or reservation(account)
  answered = answered or {unpack(reserved)}
  if redis.call('SADD', key.silent, cell) == 1 then add(answered, -1, load, unpack_doubles(account.gain)) end
  sums_changed = true
end

-- After the cell has been told what it may send. The caller saves the account.
local function count_as_answered(cell, account)
  if answered and redis.call('SREM', key.silent, cell) == 1 then
    add(answered, 1, newest_load(account), unpack_doubles(account.gain))
    sums_changed = true
    return true
  end
end

-- By subchannel, where the cells that answer fit the limit: the power that they leave to this one, and whether it may
-- keep what it has, since no cut of its own could bring the sum within the limit.
local function beside_silent_cells(cell, account, limits)
  local left_mw, may_keep = {}, {}
  if not answered then return left_mw, may_keep end
  local gain, held, is_counted = unpack_doubles(account.gain), reservation(account), is_in_answered(cell)
  local told = newest_load(account)
  for n = 1, width do
    if reserved[n] > limits[n] and answered[n] <= limits[n] then
      local others_mw = answered[n] - (is_counted and told[n] * gain[n] or 0) + answered[width + n]
      local silent_mw = reserved[n] - held[n] * gain[n] + reserved[width + n] - others_mw
      local spared_mw = not is_counted and floors and floors[n] < limits[n] and floors[n] or 0
      left_mw[n] = math.max(0, limits[n] - others_mw) / gain[n]
      may_keep[n] = silent_mw >= limits[n] and not account.gain_rose
        and (is_counted or others_mw + told[n] * gain[n] + spared_mw <= limits[n])
    end
  end
  return left_mw, may_keep
end

local function next_round(limits, settings)
  redis.call('ZREMRANGEBYSCORE', key.answering, '-inf', now_ms - settings.lease_s * 1000 / 3 - 2 * ROUND_MS)
  local silent, stuck, factors, sheds = silent_cells(), filled(2 * width, 0), filled(2 * width, 1), false
  local spared = floors and {unpack(floors)} or filled(2 * width, 0) -- the floors of the cells that answer
  if #silent * width <= SILENT_VALUES then
    for _, cell in ipairs(silent) do
      local account, target = load_account(cell), floors and load_target(cell)
      add(stuck, 1, reservation(account), unpack_doubles(account.gain))
      if target and target.floor then add(spared, -1, floor_of(target), unpack_doubles(booked_gain(account, target))) end
    end
    for n = 1, width do
      if reserved[n] > limits[n] and stuck[n] < limits[n] then
        local fixed = stuck[n] + math.max(0, spared[n])
        if fixed >= limits[n] then fixed, factors[width + n] = stuck[n], 0 end
        factors[n], sheds = 10 ^ (-cut_db(reserved[n] - fixed, limits[n] - fixed) / 10), true
      end
    end
  end
  forget_silent_cells()
  if is_over(stuck, limits) then
    answered = {unpack(reserved)}
    for n = 1, 2 * width do add_term(answered, (n - 1) % width + 1, -stuck[n]) end
    for _, cell in ipairs(silent) do redis.call('SADD', key.silent, cell) end
    save_ledger()
  end
  note('round_ms', now_ms)
  note('shed', sheds and pack_doubles(factors) or nil)
  if sheds then announce('grants ' .. network) end
end

-- The factors that this cell has yet to shed by in this round, if any. At [width + n], 1 if floors are spared on n.
local function shed_factors(account, limits, settings)
  if not is_over(reserved, limits) then
    if books.round_ms or answered then
      redis.call('HDEL', key.ledger, 'excess_ms', 'round_ms', 'shed')
      redis.call('UNLINK', key.answering)
      books.round_ms = nil
      forget_silent_cells()
    end
    return nil
  end
  if not books.round_ms then
    note('excess_ms', now_ms)
    note('round_ms', now_ms)
  end
  if now_ms >= books.round_ms + ROUND_MS then next_round(limits, settings) end
  return books.shed and account.shed_ms ~= tonumber(books.round_ms) and unpack_doubles(books.shed) or nil
end
