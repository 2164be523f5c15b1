-- ARGV: network, its alerts as JSON. Returns {kinds that started or name new cells, kinds that ended}.
-- It writes only when something has changed.
-- kind: read
-- uses: event_log

local NAMED_CELLS = 200

local function log_alert(action, kind, detail, cells)
  local named = #cells > 0 and {unpack(cells, 1, math.min(#cells, NAMED_CELLS))} or nil -- cjson writes {} as an object
  log_for_network(cjson.encode({network = network, action = action, alert = kind, detail = detail, cells = named}), key.alert_log)
end

load_settings()
even_when_full()
local before, started, ended = cjson.decode(redis.call('HGET', key.state, 'alerts') or '{}'), {}, {}
local now, changed = {}, false
for _, alert in ipairs(cjson.decode(ARGV[2])) do
  local known, new_cells = {}, {}
  for _, cell in ipairs(before[alert.kind] or {}) do known[cell] = true end
  for _, cell in ipairs(alert.cells) do
    if not known[cell] then new_cells[#new_cells + 1] = cell end
  end
  local is_news = not before[alert.kind] or #new_cells > 0
  if is_news then
    started[#started + 1] = alert.kind
    log_alert('alert_started', alert.kind, alert.detail, new_cells)
  end
  changed = changed or is_news or #alert.cells ~= #before[alert.kind]
  now[alert.kind] = alert.cells
end
for kind, cells in pairs(before) do
  if not now[kind] then
    ended[#ended + 1], changed = kind, true
    log_alert('alert_ended', kind, 'The alert ' .. kind .. ' is over.', cells)
  end
end
if changed then redis.call('HSET', key.state, 'alerts', cjson.encode(now)) end
return {started, ended}
