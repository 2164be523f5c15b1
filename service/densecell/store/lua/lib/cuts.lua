-- What is due to a cell where the plan does not fit. `case` is as in powers.lua.

local function scale_subchannel(powers, n, factor)
  powers[n], powers[width + n] = scaled(powers[n], factor), scaled(powers[width + n], factor)
end

-- The floors on subchannel n, or nil if the limit cannot hold them.
local function floors_mw(n, case)
  return floors and floors[n] < case.limits[n] and floors[n] or nil
end

-- The plan's sum, once any cells whose gains broke it are back at their shares or their floors.
local function shares_mw(n, case)
  if planned[n] <= case.limits[n] then return planned[n] end
  return promised[n] + (floors_mw(n, case) and lifted[n] or 0)
end

-- Raises leave the margin free, as plans do, unless reported drift has already taken the plan itself into it.
local function ceiling_mw(n, case)
  local limit_mw = case.limits[n]
  local aim_mw = limit_mw * 10 ^ (-case.settings.macro_margin_db / 10)
  return math.min(limit_mw, math.max(aim_mw, shares_mw(n, case) / LIMIT_GUARD))
end

-- The cut that all cells take for the limit, and the sum once they have.
local function cut_for_all(n, case)
  local fixed_mw, sum_mw = floors_mw(n, case) or 0, shares_mw(n, case)
  local db = cut_db(sum_mw - fixed_mw, case.limits[n] - fixed_mw)
  db = db > 0 and db + case.settings.macro_margin_db or 0
  return db, fixed_mw + (sum_mw - fixed_mw) * 10 ^ (-db / 10)
end

-- What the floors and the other cells' footholds leave of subchannel n.
local function room_beside_footholds_mw(n, case)
  return ceiling_mw(n, case) - (floors_mw(n, case) or 0) - (case.footholds_mw[n] or 0)
end

-- Where the plan no longer fits, a cell whose gain rose goes back to its planned share. If the limit itself fell,
-- all take the same cut. So the limit holds again once each cell has had one heartbeat. They also make room for
-- footholds. Returns where it cut for the limit, and the cell's floor where that holds.
local function obey_cuts(powers, case)
  local was_cut, floor_mw, limits, target = {}, {}, case.limits, case.target
  if target and target.floor and case.config.always_on then
    for n, mw in ipairs((floor_of(target))) do floor_mw[n] = floors_mw(n, case) and math.min(mw, powers[width + n]) end
  end
  if not (target and (is_over(planned, limits) or next(case.footholds_mw))) then return was_cut, floor_mw end
  local gain, planned_gain = unpack_doubles(case.account.gain), unpack_doubles(target.gain or case.account.gain)
  for n = 1, width do
    local own_db, for_all_db = 0, 0
    if planned[n] > limits[n] and planned_gain[n] > 0 then -- it is planned with none outside its carrier
      own_db, for_all_db = cut_db(gain[n], planned_gain[n] * (1 + 1e-12)), cut_for_all(n, case)
      -- The smallest step would switch off a radio at its least power, though there is room for it.
      if own_db == CUT_STEP_DB and given(case.config.min_subchannel_dbm) and reserved[n] <= limits[n] then own_db = 0 end
      was_cut[n] = own_db + for_all_db > 0 or nil
    end
    local room_mw = case.footholds_mw[n] and room_beside_footholds_mw(n, case) or 0
    if room_mw > 0 then
      for_all_db = math.max(for_all_db, cut_db(shares_mw(n, case) - (floors_mw(n, case) or 0), room_mw))
    end
    scale_subchannel(powers, n, 10 ^ (-(own_db + for_all_db) / 10))
    powers[width + n] = math.max(powers[width + n], floor_mw[n] or 0)
  end
  return was_cut, floor_mw
end
