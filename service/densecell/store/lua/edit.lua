-- Makes a write that store/edits.py has worked out. Returns 0, and changes nothing, if what that read has changed.
-- ARGV: network, terms as JSON, the settings that were read or '', the new ones or '', the event or '' if nothing
-- differs, the event for a new network, then id and config for each cell that is written, unless those are staged.
-- uses: sums, ledger, gains, audit, upkeep, registry, departed, event_log

local terms, text, event = cjson.decode(ARGV[2]), ARGV[4], ARGV[5]
local created = ARGV[3] == ''

local function is_as_read()
  local state = redis.call('HMGET', key.state, 'settings', 'edited', 'writer', 'writer_until_ms')
  if (state[1] or '') ~= ARGV[3] then return false end
  if terms.dry_run then return true end -- it tells of the instant that it read
  if terms.stamp and terms.stamp ~= (state[2] or '') then return false end
  if state[3] ~= terms.writer and tonumber(state[4] or 0) > now_ms then return false end -- see hold_edits.lua
  for cell, config in pairs(terms.seen or {}) do
    if (redis.call('HGET', key.configs, cell) or '') ~= config then return false end
  end
  return not (#terms.added > 0 or terms.reports or terms.reshaped) or redis.call('EXISTS', key.departed) == 0
end

local function check_staged(staged)
  if staged and redis.call('HLEN', staged.key) ~= staged.count then
    refuse('busy', '', 'the store lost part of this write on its way, so nothing was changed; send it again')
  end
end

-- The reports that came after the others were checked.
local function check_new_shape(subchannels)
  local removed = {}
  for _, cell in ipairs(terms.removed) do removed[cell] = true end
  check_size(redis.call('HGET', key.state, 'spectra'), subchannels, terms.reshaped.field)
  for _, cell in ipairs(redis.call('ZRANGEBYSCORE', key.reported, terms.reshaped.checked_ms, '+inf')) do
    if not removed[cell] then check_report_has_no_list(cell, terms.reshaped.field) end
  end
end

local function swap_in(staged, name)
  redis.call('UNLINK', name)
  if staged.count == 0 then return end
  redis.call('RENAME', staged.key, name)
  redis.call('PERSIST', name)
end

local function write_cells()
  if terms.configs then swap_in(terms.configs, key.configs) else for_all('HSET', key.configs, ARGV, 7) end
  score_all(key.cells, 0, terms.added)
  score_all(key.reported, 0, terms.added)
  for cell, enabled in pairs(terms.switched) do book_config(cell, {enabled = enabled}) end
  for _, name in ipairs({key.configs, key.tokens}) do for_all('HDEL', name, terms.removed) end
  for _, name in ipairs({key.cells, key.reported}) do for_all('ZREM', name, terms.removed) end
  for_all('SADD', key.departed, terms.removed)
end

-- Cells that the snapshot does not list keep their config and token, and rejoin plans with their next report.
local function write_reports()
  swap_in(terms.reports, key.reports)
  redis.call('ZUNIONSTORE', key.reported, 1, key.cells)
  score_all(key.reported, now_ms, redis.call('HKEYS', key.reports))
  redis.call('HSET', key.state, 'spectra', terms.reports.spectra)
end

recheck_asker(terms.digest)
if not is_as_read() then return 0 end
local settings = cjson.decode(text ~= '' and text or ARGV[3])
if redis.call('HLEN', key.configs) + #terms.added - #terms.removed > MAX_CELLS then
  refuse('conflict', 'cells', 'a network holds at most ' .. MAX_CELLS .. ' cells')
end
if terms.reshaped then check_new_shape(settings.subchannels) end
check_staged(terms.configs)
check_staged(terms.reports)
if terms.dry_run or event == '' then return 1 end
if #terms.removed > 0 and #terms.added == 0 and not terms.reports then even_when_full() end

if created then
  redis.call('HSET', key.state, 'version', 0, 'oldest', 1, 'history_bytes', 0, 'spectra', 0, 'epoch', fresh_number())
  redis.call('ZADD', shared.networks, 0, network)
  log_for_service(ARGV[6])
end
log_for_network(event)
redis.call('HSET', key.state, 'edited', fresh_number())
if text ~= '' then redis.call('HSET', key.state, 'settings', text) end
write_cells()
if terms.reports then write_reports() end
-- A new cell has no report yet, so no plan can depend on it.
if text ~= '' or terms.reports or #terms.changed + #terms.removed > 0 then note_revision(settings) end
if text ~= '' or terms.reports then
  book_settings(settings, created, terms.reports ~= nil, terms.reports and terms.reports.correction_db)
end
if #terms.removed > 0 then clear_departed(settings.subchannels) end
announce_cells(terms.changed)
return 1
