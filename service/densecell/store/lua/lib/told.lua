-- What an agent and the controller tell each other beside the grant. None of it enters the books.

local NO_LIMIT_DB = 250

-- Writes only on a change, so that a heartbeat that repeats itself adds nothing to the store's log.
local function keep_troubles(cell, troubles)
  if (redis.call('HGET', key.troubles, cell) or '') == troubles then return end
  if troubles == '' then redis.call('HDEL', key.troubles, cell) else redis.call('HSET', key.troubles, cell, troubles) end
end

-- How far every cell's gain could rise at once where this grant sends, both now and once the plan is rolled out.
local function macro_room_db(grant, limits)
  local room_db = NO_LIMIT_DB
  for n, load_mw in ipairs(unpack_doubles(grant.load)) do
    if load_mw > 0 and limits[n] < math.huge then
      local used_mw = math.max(reserved[n], planned[n])
      room_db = math.min(room_db, used_mw > 0 and 10 * math.log10(limits[n] / used_mw) or 0)
    end
  end
  return math.max(0, math.floor(room_db * 100) / 100)
end
