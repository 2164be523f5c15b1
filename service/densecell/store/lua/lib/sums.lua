-- Arrays of doubles, sums of them that can be kept up to date by differences, and the loads that are summed.

local width -- the number of subchannels, once the ledger is open

local formats = {}

local function doubles(count)
  formats[count] = formats[count] or '<' .. string.rep('d', count)
  return formats[count]
end

local function unpack_doubles(packed)
  local count = #packed / 8
  local values = {struct.unpack(doubles(count), packed)}
  values[count + 1] = nil -- the offset that struct appends
  return values
end

local function pack_doubles(values)
  return struct.pack(doubles(#values), unpack(values))
end

local function filled(count, value)
  local values = {}
  for i = 1, count do values[i] = value end
  return values
end

local function higher_of(first, second)
  local values = {}
  for i = 1, #first do values[i] = first[i] > second[i] and first[i] or second[i] end
  return values
end

local function lower_of(first, second)
  local values = {}
  for i = 1, #first do values[i] = first[i] < second[i] and first[i] or second[i] end
  return values
end

-- A sum is two doubles, [n] and its rounding error [width + n]: a gain that is briefly 100 dB too high would
-- otherwise wipe out the other cells' terms, and leave the sum too low for good.
local function add_term(sum, n, term)
  local before = sum[n]
  local rounded = before + term
  local taken = rounded - before
  local lost = sum[width + n] + ((before - (rounded - taken)) + (term - taken))
  local total = rounded + lost
  sum[n], sum[width + n] = total, lost - (total - rounded)
end

local function add(sum, sign, load, gain)
  for n = 1, width do add_term(sum, n, sign * load[n] * gain[n]) end
end

-- Replaces one cell's terms. Returns whether any fell.
local function replace_terms(sum, old_load, old_gain, new_load, new_gain)
  local fell = false
  for n = 1, width do
    local old, new = old_load[n] * old_gain[n], new_load[n] * new_gain[n]
    if old ~= new then
      fell = fell or new < old
      if old <= 2 * new and new <= 2 * old then -- then their difference is exact
        add_term(sum, n, new - old)
      else
        add_term(sum, n, -old)
        add_term(sum, n, new)
      end
    end
  end
  return fell
end

local function highest_downlink_mw(powers)
  return math.max(unpack(powers, #powers / 2 + 1))
end

-- Powers as the macro hears them. `control` is where the cell has wideband control, as {first, last} from 1, or nil.
-- Its highest downlink power there counts on all of those subchannels.
local function as_heard(powers, control)
  local heard = {unpack(powers)}
  if control then
    local control_mw = math.max(unpack(powers, width + control[1], width + control[2]))
    for n = control[1], control[2] do heard[width + n] = control_mw end
  end
  return heard
end

-- What counts at the macro, both ways together.
local function load_of(powers, control)
  local heard, load = control and as_heard(powers, control) or powers, {}
  for n = 1, width do load[n] = heard[n] + heard[width + n] end
  return load
end

-- A cell's floor, and its planned downlink, both as the macro hears them. `target.floor` is a power and its
-- subchannel, with 0 for all.
local function floor_of(target)
  local powers, floor_mw = unpack_doubles(target.powers), filled(width, 0)
  local least_mw, only = struct.unpack('<dH', target.floor)
  for n = 1, width do powers[n] = 0 end
  local down_mw = load_of(powers, target.control)
  for n = 1, width do
    if only == 0 or only == n then floor_mw[n] = math.min(least_mw, down_mw[n]) end
  end
  return floor_mw, down_mw
end
