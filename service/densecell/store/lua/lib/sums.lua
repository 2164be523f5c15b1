-- Arrays of doubles, and sums of them that can be kept up to date by differences.

local width -- the number of subchannels, once the ledger is open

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

local function higher_of(first, second)
  local values = {}
  for i = 1, #first do values[i] = math.max(first[i], second[i]) end
  return values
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
