-- Making up for silent cells. When the books are over the limit, each cell first takes its own cut. If some do not
-- answer, those that do shed the rest, in rounds, but only where that can bring the sum within the limit.

local ROUND_MS = 1000 -- time for cuts to be acknowledged
local SILENT_VALUES = 100000 -- cells x subchannels; with more to hear from, the first cuts are still under way

-- Cells with live grants that have not been seen to hold what is due to them since the excess began.
local function silent_cells()
  return redis.call('ZDIFF', 2, key.expiries, key.answering)
end

-- Notes the subchannels where silent cells break the limit by themselves, at these levels at the macro.
local function note_hopeless(stuck, limits)
  local marks = {}
  for n = 1, width do marks[n] = stuck[n] >= limits[n] and 1 or 0 end
  marks = table.concat(marks)
  note('hopeless', string.find(marks, '1') and marks or nil)
end

local function is_hopeless(n)
  return books.hopeless and string.sub(books.hopeless, n, n) == '1'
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
  note_hopeless(stuck, limits)
  note('round_ms', now_ms)
  note('shed', sheds and pack_doubles(factors) or nil)
  if sheds then announce('grants ' .. network) end
end

-- The factors that this cell has yet to shed by in this round, if any. At [width + n], 1 if floors are spared on n.
local function shed_factors(account, limits, settings)
  if not is_over(reserved, limits) then
    if books.round_ms or books.hopeless then
      redis.call('HDEL', key.ledger, 'excess_ms', 'round_ms', 'shed', 'hopeless')
      redis.call('UNLINK', key.answering)
      books.round_ms, books.hopeless = nil, nil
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
