-- From a cell's part of the plan to the powers that it may have now. Where rules disagree, the earlier one wins:
--   1. A cell that is disabled, leaving or away is off.
--   2. Its config and its radio's shape hold (shapes.lua).
--   3. The limit holds: it takes its cut (cuts.lua), and rises only into free room.
--   4. An always_on cell keeps a downlink (footholds.lua).
--   5. It keeps what it has, while no raise can follow a plan's cuts.
--   6. It follows the plan.
-- `case` has the cell's `account`, `target` (nil for none) and `config`, whether it `is_off`, the network's `settings`
-- and `limits`, and whether raises are `paused`. From shedding.lua it has the factors to `shed` by if any, `left_mw` and
-- `may_keep`. For always_on, it has the sums of all booked `footholds_mw`, the cell's own `foothold` if that is booked,
-- and whether it has `waited` long for its place.

local WORTHWHILE_RAISE = 1.1 -- a smaller partial raise is not worth a new grant

-- The rule itself: a reservation rises only into room that is free now.
-- Where no raise can come for a whole lease, following a plan's cuts would only lose service, so the cell keeps what
-- it has. Returns whether the limit is exceeded where the cell would send, and where it keeps its powers.
local function obey_reservations(powers, current, was_cut, floor_mw, case)
  local held, gain, limits = reservation(case.account), unpack_doubles(case.account.gain), case.limits
  local exceeded, kept = false, {}
  for up = 1, width do
    local down, over = width + up, reserved[up] > limits[up]
    local wanted_mw = powers[up] + powers[down]
    exceeded = exceeded or over and wanted_mw + current[up] + current[down] > 0
    if not was_cut[up] and (case.target and case.may_keep[up] or case.paused and not over) then
      powers[up], powers[down], kept[up] = current[up], current[down], true
    elseif over or case.paused then
      local factor = over and case.shed and case.shed[up] or 1
      powers[up] = math.min(powers[up], scaled(current[up], factor))
      powers[down] = math.min(powers[down], scaled(current[down], factor))
      -- Its floor stays wherever the others' cuts allow for it.
      if floor_mw[up] and (factor == 1 or case.shed[down] == 1) then
        powers[down] = math.max(powers[down], math.min(floor_mw[up], current[down]))
      end
      -- Unless all are cut, the others may have kept theirs.
      local left_mw, sum_mw = case.left_mw[up], powers[up] + powers[down]
      if left_mw and left_mw < sum_mw and cut_for_all(up, case) == 0 then scale_subchannel(powers, up, left_mw / sum_mw) end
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

-- The highest downlink level that an always_on cell should keep for now: no more than it has, or than is due to it.
local function level_to_keep_mw(due, was_cut, current, case)
  local level_mw = shaped_top_mw(due, case.config)
  if level_mw == 0 then -- its least power, if a cut is the cause; else its config was narrowed
    level_mw = highest_downlink_mw(unpack_doubles(case.target.powers))
    if level_mw > 0 and next(was_cut) and given(case.config.min_subchannel_dbm) then level_mw = least_power_mw(case.config) end
  end
  return math.min(level_mw, highest_downlink_mw(current))
end

-- `current` is what the cell has now. Also returns whether the limit is exceeded where it would send, a foothold for
-- the books if it has one, and whether it is always_on and off for the limit's sake.
local function allowed_powers(current, case)
  if case.is_off then return filled(2 * width, 0) end
  local config, control = case.config, case.config.control
  local powers = case.target and unpack_doubles(case.target.powers) or filled(2 * width, 0)
  obey_config(powers, config)
  local heard, heard_now, top_mw = as_heard(powers, control), as_heard(current, control), highest_downlink_mw(powers)
  local was_cut, floor_mw = obey_cuts(heard, case)
  local due = config.always_on and case.target and within_heard(powers, {unpack(heard)}, control)
  local exceeded, kept = obey_reservations(heard, heard_now, was_cut, floor_mw, case)
  for n in pairs(kept) do powers[width + n] = current[width + n] end
  powers = within_heard(powers, {unpack(heard)}, control)
  if next(kept) then obey_config(powers, config) end
  local level_mw = due and level_to_keep_mw(due, was_cut, current, case) or 0
  local foothold = level_mw > 0 and stay_on(powers, heard, heard_now, level_mw, case) or nil
  obey_shape(powers, config, math.max(top_mw, highest_downlink_mw(powers)))
  local is_cut_off = due and top_mw > 0 and highest_downlink_mw(powers) == 0
    and (exceeded or next(was_cut) and shaped_top_mw(due, config) == 0)
  return powers, exceeded, foothold, is_cut_off
end

local function only_raises(powers, current)
  for i = 1, 2 * width do
    if powers[i] < current[i] then return false end
  end
  return true
end
