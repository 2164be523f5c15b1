-- From a cell's part of the plan to the powers that it may have now.
-- `case` has the cell's `account`, `target` (nil for none) and `config`, the network's `settings` and `limits`, the
-- factors to `shed` by if any, and whether raises are `paused`.

local WORTHWHILE_RAISE = 1.1 -- a smaller partial raise is not worth a new grant

local function scale_subchannel(powers, n, factor)
  powers[n], powers[width + n] = scaled(powers[n], factor), scaled(powers[width + n], factor)
end

-- Where the plan no longer fits, a cell whose gain rose goes back to its planned share. If the limit itself fell,
-- all take the same cut. So the limit holds again once each cell has had one heartbeat. Returns where it cut.
local function obey_cuts(powers, case)
  local was_cut, limits = {}, case.limits
  if not (case.target and is_over(planned, limits)) then return was_cut end
  local gain, planned_gain = unpack_doubles(case.account.gain), unpack_doubles(case.target.gain or case.account.gain)
  for n = 1, width do
    if planned[n] > limits[n] then
      local for_all_db, own_db = cut_db(promised[n], limits[n]), cut_db(gain[n], planned_gain[n] * (1 + 1e-12))
      -- The smallest step would switch off a radio at its least power, though there is room for it.
      if own_db == CUT_STEP_DB and given(case.config.min_subchannel_dbm) and reserved[n] <= limits[n] then own_db = 0 end
      local cut = own_db + (for_all_db > 0 and for_all_db + case.settings.macro_margin_db or 0)
      scale_subchannel(powers, n, 10 ^ (-cut / 10))
      was_cut[n] = cut > 0
    end
  end
  return was_cut
end

-- Raises leave the margin free, as plans do, unless reported drift has already taken the plan itself into it.
local function ceiling_mw(n, case)
  local limit_mw = case.limits[n]
  local aim_mw = limit_mw * 10 ^ (-case.settings.macro_margin_db / 10)
  return math.min(limit_mw, math.max(aim_mw, (planned[n] > limit_mw and promised[n] or planned[n]) / LIMIT_GUARD))
end

-- The rule itself: a reservation rises only into room that is free now.
-- Where no raise can come for a whole lease, following a plan's cuts would only lose service, so the cell keeps what
-- it has. Returns whether the limit is exceeded where the cell would send, and where it keeps its powers.
local function obey_reservations(powers, current, was_cut, case)
  local held, gain, limits = reservation(case.account), unpack_doubles(case.account.gain), case.limits
  local exceeded, kept = false, {}
  for up = 1, width do
    local down, over = width + up, reserved[up] > limits[up]
    local wanted_mw, own_mw = powers[up] + powers[down], held[up] * gain[up]
    local hopeless = over and is_hopeless(up)
    local at_fault = hopeless and (own_mw > limits[up] or case.account.gain_rose)
    exceeded = exceeded or over and wanted_mw + current[up] + current[down] > 0
    if not was_cut[up] and (hopeless and not at_fault or case.paused and not over) then
      powers[up], powers[down], kept[up] = current[up], current[down], true
    elseif over or case.paused then
      local factor = over and case.shed and case.shed[up] or 1
      powers[up] = math.min(powers[up], scaled(current[up], factor))
      powers[down] = math.min(powers[down], scaled(current[down], factor))
      if at_fault then -- the others keep theirs, so it gets what they leave
        local left_mw = math.max(0, limits[up] - (reserved[up] - own_mw + reserved[down])) / gain[up]
        if left_mw < powers[up] + powers[down] then scale_subchannel(powers, up, left_mw / (powers[up] + powers[down])) end
      end
    elseif wanted_mw > held[up] then
      local allowed_mw = held[up] + math.max(0, ceiling_mw(up, case) - reserved[up]) / gain[up]
      local kept_up, kept_down = math.min(powers[up], current[up]), math.min(powers[down], current[down])
      if allowed_mw < math.min(wanted_mw, (kept_up + kept_down) * WORTHWHILE_RAISE) then
        powers[up], powers[down] = kept_up, kept_down
      elseif allowed_mw < wanted_mw then
        scale_subchannel(powers, up, allowed_mw / wanted_mw)
      end
    end
  end
  return exceeded, kept
end

-- `current` is what the cell has now. Also returns whether the limit is exceeded where it would send.
local function allowed_powers(current, case)
  local config, wideband = case.config, case.config.wideband_control == true
  local powers = case.target and unpack_doubles(case.target.powers) or filled(2 * width, 0)
  obey_config(powers, config)
  local heard, top_mw = as_heard(powers, wideband), highest_downlink_mw(powers)
  local was_cut = obey_cuts(heard, case)
  local exceeded, kept = obey_reservations(heard, as_heard(current, wideband), was_cut, case)
  for n in pairs(kept) do powers[width + n] = current[width + n] end
  powers = within_heard(powers, heard, wideband)
  if next(kept) then obey_config(powers, config) end
  obey_shape(powers, config, math.max(top_mw, highest_downlink_mw(powers)))
  return powers, exceeded
end

local function only_raises(powers, current)
  for i = 1, 2 * width do
    if powers[i] < current[i] then return false end
  end
  return true
end
