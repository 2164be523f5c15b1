-- Changes to cells that more than one script makes.

local AT_ONCE = 1000 -- arguments of one command; Lua's stack holds a few thousand

-- One command for many members, which is several times as fast as one for each.
local function for_all(command, name, list, first)
  for at = first or 1, #list, AT_ONCE do
    redis.call(command, name, unpack(list, at, math.min(at + AT_ONCE - 1, #list)))
  end
end

local function score_all(name, score, cells)
  local list = {}
  score = string.format('%.0f', score)
  for i, cell in ipairs(cells) do list[2 * i - 1], list[2 * i] = score, cell end
  for_all('ZADD', name, list)
end

local function check_report_has_no_list(cell, field)
  local length = report_head(redis.call('HGET', key.reports, cell)).list_length
  if length > 0 then
    refuse('conflict', field, "the stored report of cell '" .. cell .. "' has " .. length ..
      ' subchannels; import a snapshot with the new number, or delete the cells first')
  end
end

local function announce_cells(cells)
  if #cells > 20 then return announce('grants ' .. network) end
  for _, cell in ipairs(cells) do announce('cell ' .. network .. ' ' .. cell) end
end
