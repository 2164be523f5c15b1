-- Keeping an always_on cell on the air while it cannot have its place in the plan. `case` is as in powers.lua.
-- It holds a foothold: the least of the band that its shape allows, at about the level that phones know it by.
-- A foothold can be in the way of the very cell that it waits for. So a cell that has waited long enters it in the
-- books, and the cells that are planned there are cut until both fit.

local CLOSE_ENOUGH = 0.5 -- of its level: phones put up with about 3 dB before they hand over
local MAX_FOOTHOLDS = 500 -- in the books, which every heartbeat reads

-- By cell: its subchannel `n`, what it puts on the macro in `mw`, and `ends_ms`. Then their sums by subchannel,
-- and whether the books have room for another.
local function load_footholds()
  local footholds, sums_mw, count = {}, {}, 0
  for cell, each in pairs(books.footholds and cmsgpack.unpack(books.footholds) or {}) do
    if each.ends_ms > now_ms then footholds[cell], sums_mw[each.n], count = each, (sums_mw[each.n] or 0) + each.mw, count + 1 end
  end
  return footholds, sums_mw, count < MAX_FOOTHOLDS
end

local function book_foothold(footholds, cell, new, ends_ms)
  local old = footholds[cell]
  if not (old or new) then return end
  footholds[cell] = new and {n = new.n, mw = new.mw, ends_ms = ends_ms}
  note('footholds', next(footholds) and cmsgpack.pack(footholds) or nil)
  if new and not (old and old.n == new.n and old.mw >= new.mw) then announce('grants ' .. network) end
end

-- The most that the cell may put on each subchannel, both ways together, if it leaves the plan aside.
local function loads_within_reach(heard, current, case)
  local held, gain, most_mw = reservation(case.account), unpack_doubles(case.account.gain), {}
  local cells = redis.call('HLEN', key.configs)
  for n = 1, width do
    local limit_mw, reach_mw = case.limits[n], 0
    if not case.paused and reserved[n] <= limit_mw then
      reach_mw = held[n] + math.max(0, ceiling_mw(n, case) - reserved[n]) / gain[n]
    elseif not case.paused then -- only what is sure to fit: now, or beside all others once they have taken their cuts
      local for_all_db, after_cuts_mw = cut_for_all(n, case)
      local left_mw = for_all_db == 0 and case.left_mw[n] or math.huge
      local spare_mw = math.min((limit_mw - after_cuts_mw) / cells, left_mw * gain[n])
      local free_mw = limit_mw - (reserved[n] - held[n] * gain[n] + reserved[width + n])
      reach_mw = math.min(math.max(spare_mw, free_mw) / gain[n], current[width + n] * (case.shed and case.shed[n] or 1))
    end
    most_mw[n] = math.max(heard[n] + heard[width + n], reach_mw)
  end
  return most_mw, gain
end

local function is_better(ranks, best)
  for i, rank in ipairs(ranks) do
    if rank ~= best[i] then return rank > best[i] end
  end
  return false
end

-- The subchannel for a foothold, and whether the plan leaves room for it there. A cell moves only for a higher level
-- or, once it has waited long, to be out of the way.
local function choose_subchannel(open, most_mw, level_mw, current, gain, case)
  local best, chosen, is_harmless = {-1}, nil, false
  for _, n in ipairs(open) do
    local own_mw = case.foothold and case.foothold.n == n and case.foothold.mw or 0
    local free_mw = ceiling_mw(n, case) - shares_mw(n, case) - (case.footholds_mw[n] or 0) + own_mw
    local fits = free_mw >= level_mw * gain[n]
    local ranks = {
      math.min(most_mw[n] * ROUNDING, level_mw), case.waited and fits and 1 or 0, math.min(current[width + n], level_mw),
      (room_beside_footholds_mw(n, case) + own_mw) / gain[n],
    }
    if is_better(ranks, best) then best, chosen, is_harmless = ranks, n, fits end
  end
  return chosen, is_harmless
end

-- The level at which a foothold on n goes into the books, or nil if no cut of the others would make room for it.
local function booked_level_mw(n, level_mw, least_mw, gain, is_harmless, case)
  local was_booked, room_mw = case.foothold and case.foothold.n == n, room_beside_footholds_mw(n, case) / gain[n]
  if was_booked or is_harmless then return level_mw end
  return least_mw < room_mw and math.max(least_mw, scaled(math.min(level_mw, room_mw), 0.5)) or nil
end

-- Puts the downlink at `level_mw` on the `chosen` subchannels. The uplink and the rest of the downlink give way.
local function stand_on(chosen, level_mw, powers, most_mw, config)
  local others_mw, spare_mw = 0, 10 ^ (config.max_downlink_dbm / 10) * LIMIT_GUARD - #chosen * level_mw
  for _, n in ipairs(chosen) do powers[width + n] = 0 end
  for n = 1, width do others_mw = others_mw + powers[width + n] end
  local factor = (config.downlink_shape or 'free') == 'free' and spare_mw > 0 and math.min(1, spare_mw / others_mw) or 0
  for n = 1, width do powers[width + n] = scaled(powers[width + n], factor) end
  for _, n in ipairs(chosen) do powers[width + n] = level_mw end
  local heard = as_heard(powers, config.control)
  for n = 1, width do
    local left_mw = math.max(0, most_mw[n] - heard[width + n])
    if powers[n] > left_mw * ROUNDING then powers[n] = scaled(powers[n], left_mw / powers[n]) end
  end
  obey_config(powers, config)
end

-- Changes `powers`, which are not shaped yet, so that a downlink near `level_mw` outlasts their shaping if it can.
-- `heard` and `current` are as the macro hears them. Returns the foothold for the books, if there is one.
local function stay_on(powers, heard, current, level_mw, case)
  local config, is_carrier = case.config, case.config.downlink_shape == 'carrier'
  local least_mw, open = least_power_mw(config), open_subchannels(config)
  if #open == 0 then return nil end
  level_mw = math.min(math.max(level_mw, least_mw), most_power_mw(config, is_carrier and #open or 1))
  local top_mw = shaped_top_mw(powers, config)
  if top_mw > 0 and top_mw >= level_mw * CLOSE_ENOUGH then
    return drop_levels_under(powers, config, level_mw * CLOSE_ENOUGH)
  end

  local most_mw, gain = loads_within_reach(heard, current, case)
  local n, is_harmless = choose_subchannel(open, most_mw, level_mw, current, gain, case)
  local reach_mw = most_mw[n]
  if is_carrier then
    for _, each in ipairs(open) do reach_mw = math.min(reach_mw, most_mw[each]) end
  end
  if config.control then reach_mw = math.min(unpack(most_mw, unpack(config.control))) end
  if reach_mw < level_mw then level_mw = scaled(level_mw, reach_mw * (1 + 1e-13) / level_mw) end
  local may_book = (case.foothold or case.waited) and not (is_carrier or config.control or case.paused)
  local booked_mw = may_book and level_mw >= least_mw and booked_level_mw(n, level_mw, least_mw, gain, is_harmless, case)
  level_mw = booked_mw or level_mw
  if level_mw <= top_mw or level_mw * ROUNDING < least_mw then return drop_levels_under(powers, config, top_mw) end
  stand_on(is_carrier and open or {n}, level_mw, powers, most_mw, config)
  return booked_mw and {n = n, mw = level_mw * gain[n]} or nil
end
