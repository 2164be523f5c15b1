-- ARGV: network, its alerts as JSON. Returns {kinds that started or name new cells, kinds that ended}.
-- kind: planner

load_settings()
local before, started, ended = cjson.decode(redis.call('HGET', key.state, 'alerts') or '{}'), {}, {}
local now, changed = {}, false
for _, alert in ipairs(cjson.decode(ARGV[2])) do
  local known, is_news = {}, not before[alert.kind]
  for _, cell in ipairs(before[alert.kind] or {}) do known[cell] = true end
  for _, cell in ipairs(alert.cells) do is_news = is_news or not known[cell] end
  if is_news then started[#started + 1] = alert.kind end
  changed = changed or is_news or #alert.cells ~= #before[alert.kind]
  now[alert.kind] = alert.cells
end
for kind in pairs(before) do
  if not now[kind] then ended[#ended + 1], changed = kind, true end
end
if changed then redis.call('HSET', key.state, 'alerts', cjson.encode(now)) end
return {started, ended}
