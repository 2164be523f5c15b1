-- Keeping powers within a cell's config. Nothing here raises a power.

local ROUNDING = 1 + 1e-9
local TYPICAL_SINR = 100 -- at the planned level; weighs a lower level against fewer subchannels

-- Grants are written in steps of 0.001 dB, so the books must hold the same numbers.
local function scaled(power_mw, factor)
  if factor == 1 then return power_mw end
  return power_mw * factor < 1e-30 and 0 or 10 ^ (math.floor(math.log10(power_mw * factor) * 1e4) / 1e4)
end

local function given(value) return value ~= cjson.null and value or nil end

local function least_power_mw(config)
  return given(config.min_subchannel_dbm) and 10 ^ (math.ceil(config.min_subchannel_dbm * 1000 - 1e-9) / 1e4) or 0
end

-- The highest downlink level on `count` subchannels.
local function most_power_mw(config, count)
  local dbm = math.min(config.max_downlink_dbm - 10 * math.log10(count), given(config.max_subchannel_dbm) or math.huge)
  return 10 ^ (math.floor(dbm * 1000 + 1e-9) / 1e4)
end

-- A stored config, with all that lies outside its carrier blocked, and with `control` as `as_heard` takes it.
local function decode_config(text)
  local config = cjson.decode(text)
  local first, last = unpack(given(config.carrier_subchannels) or {0, width - 1})
  for n = 0, first - 1 do table.insert(config.blocked_subchannels, n) end
  for n = last + 1, width - 1 do table.insert(config.blocked_subchannels, n) end
  config.control = config.wideband_control and {first + 1, last + 1} or nil
  return config
end

local function open_subchannels(config)
  local is_blocked, open = {}, {}
  for _, blocked in ipairs(config.blocked_subchannels) do is_blocked[blocked + 1] = true end
  for n = 1, width do open[#open + 1] = not is_blocked[n] and n or nil end
  return open
end

-- The operator may have narrowed the config since the plan was made.
local function obey_config(powers, config)
  for _, blocked in ipairs(config.blocked_subchannels) do
    powers[blocked + 1], powers[width + blocked + 1] = 0, 0
  end
  if config.duplex == 'half' then
    for n = 1, width do
      if powers[width + n] > 0 then powers[n] = 0 end
    end
  end
  if given(config.max_subchannel_dbm) then
    local most_mw = 10 ^ (math.floor(config.max_subchannel_dbm * 1000 + 1e-9) / 1e4)
    for i = 1, 2 * width do
      if powers[i] > most_mw * ROUNDING then powers[i] = most_mw end
    end
  end
  for direction, budget_dbm in ipairs({config.max_uplink_dbm, config.max_downlink_dbm}) do
    local budget_mw = given(budget_dbm) and 10 ^ (budget_dbm / 10) or 0
    local first, total_mw = (direction - 1) * width + 1, 0
    for i = first, first + width - 1 do total_mw = total_mw + powers[i] end
    if total_mw > budget_mw * (1 + 1e-12) then
      for i = first, first + width - 1 do powers[i] = scaled(powers[i], budget_mw / total_mw * LIMIT_GUARD) end
    end
  end
end

-- Each of these takes the downlink's ceilings, and gives one level and the subchannels from first to last that may use it.
local best_level = {}

local function worth(level_mw, count, top_mw)
  return count * math.log(1 + TYPICAL_SINR * level_mw / top_mw)
end

function best_level.masked(ceilings, top_mw)
  local sorted, best, level_mw = {unpack(ceilings)}, 0, 0
  table.sort(sorted)
  for i, ceiling_mw in ipairs(sorted) do
    local value = worth(ceiling_mw, width - i + 1, top_mw)
    if value > best then best, level_mw = value, ceiling_mw end
  end
  return level_mw, 1, width
end

function best_level.block(ceilings, top_mw)
  local best, found = 0, {0, 1, 0}
  for n, level_mw in ipairs(ceilings) do
    if level_mw > 0 and level_mw ~= ceilings[n - 1] then
      local first, last = n, n
      while (ceilings[first - 1] or 0) >= level_mw do first = first - 1 end
      while (ceilings[last + 1] or 0) >= level_mw do last = last + 1 end
      local value = worth(level_mw, last - first + 1, top_mw)
      if value > best then best, found = value, {level_mw, first, last} end
    end
  end
  return unpack(found)
end

function best_level.carrier(ceilings, _, config)
  local open = {unpack(ceilings)}
  for _, blocked in ipairs(config.blocked_subchannels) do open[blocked + 1] = math.huge end
  return math.min(unpack(open)), 1, width
end

-- The last step for every grant, since cuts and partial raises go subchannel by subchannel.
local function obey_shape(powers, config, top_mw)
  if given(config.min_subchannel_dbm) then
    local least_mw = 10 ^ (config.min_subchannel_dbm / 10)
    for i = 1, 2 * width do
      if powers[i] * ROUNDING < least_mw then powers[i] = 0 end
    end
  end
  local choose = best_level[config.downlink_shape or 'free']
  if not choose or top_mw == 0 then return end
  local level_mw, first, last = choose({unpack(powers, width + 1)}, top_mw, config)
  for n = 1, width do
    powers[width + n] = n >= first and n <= last and powers[width + n] >= level_mw and level_mw or 0
  end
end

-- The highest level that shaping can keep.
local function shaped_top_mw(powers, config)
  local top_mw = highest_downlink_mw(powers)
  if config.downlink_shape == 'carrier' then top_mw = best_level.carrier({unpack(powers, width + 1)}, top_mw, config) end
  return top_mw * ROUNDING >= least_power_mw(config) and top_mw or 0
end

-- So that shaping cannot trade the level for more subchannels.
local function drop_levels_under(powers, config, level_mw)
  if not best_level[config.downlink_shape or 'free'] then return end
  for n = width + 1, 2 * width do
    if powers[n] < level_mw then powers[n] = 0 end
  end
end

-- The way back from `as_heard`: the most of `powers` that puts no more than `heard` on the macro.
local function within_heard(powers, heard, control)
  if not control then return heard end
  local control_mw = math.min(unpack(heard, width + control[1], width + control[2]))
  for n = control[1], control[2] do heard[width + n] = math.min(powers[width + n], control_mw) end
  return heard
end
