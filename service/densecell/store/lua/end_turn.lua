-- Publishes a turn's plan, records its outcome, answers its request and schedules the next turn, as one step.
-- ARGV: network, terms as JSON, request, answer, then the plan if there is one: summary, document, packed snapshot, its
-- sums at the macro, each cell's rate as JSON, and the last batch of its draft.
-- Returns 1, or 0 if the turn was overtaken and nothing was published.
-- kind: planner
-- uses: sums, ledger, gains, drafts

local terms, request, answer = cjson.decode(ARGV[2]), ARGV[3], ARGV[4]
local summary, document, inputs = ARGV[5], ARGV[6], ARGV[7]
local CATCH_UP_VALUES = 20000 -- cells x subchannels; the rest catch up at their heartbeats

local state = redis.call('HMGET', key.state, 'epoch', 'revision', 'changes')
if state[1] ~= terms.epoch then return 0 end -- another planner finished this turn, or the network is gone
if summary and not add_to_draft(10) then return 0 end
redis.call('HSET', key.state, 'epoch', fresh_number())
if summary and state[2] ~= terms.revision then -- solved for settings or cells that are no more: go again
  drop_draft()
  redis.call('HDEL', key.state, 'attempted')
  call_planner()
  return 0
end

local function install_targets(settings)
  open_ledger()
  redis.call('UNLINK', key.targets, key.settled, key.rates, key.draft_pieces)
  redis.call('HDEL', key.state, 'draft')
  if redis.call('EXISTS', key.draft_targets) == 1 then redis.call('RENAME', key.draft_targets, key.targets) end
  start_plan(string.sub(ARGV[8], 1, 16 * width), string.sub(ARGV[8], 16 * width + 1), terms.left_off)
  save_ledger()
  note('plan', terms.epoch)
  for cell, rate_bps in pairs(cjson.decode(ARGV[9])) do
    redis.call('ZADD', key.settled, 0, cell)
    redis.call('HSET', key.rates, cell, rate_bps)
  end
  -- Their gains may be newer than the plan's.
  local reporters = redis.call('ZRANGEBYSCORE', key.reported, terms.read_ms, '+inf', 'LIMIT', 0, math.ceil(CATCH_UP_VALUES / width))
  for _, cell in ipairs(reporters) do
    local account = load_account(cell)
    if catch_up(cell, account, load_target(cell), settings) then save_account(cell, account) end
  end
end

local function size_of(text)
  return tonumber(string.match(text, '^@%S+ %d+ (%d+)') or #text)
end

-- Returns the bytes that it took.
local function drop_from_history(name, version)
  local bytes = redis.call('HSTRLEN', name, version)
  if bytes < 100 then -- perhaps a pointer to pieces
    local text = redis.call('HGET', name, version) or ''
    drop_pieces(text)
    bytes = size_of(text)
  end
  redis.call('HDEL', name, version)
  return bytes
end

local function keep_in_history()
  local version = redis.call('HINCRBY', key.state, 'version', 1)
  redis.call('HSET', key.summaries, version, summary)
  redis.call('HSET', key.documents, version, document)
  redis.call('HSET', key.inputs, version, inputs)
  local kept = redis.call('HMGET', key.state, 'oldest', 'history_bytes')
  local oldest, bytes = tonumber(kept[1]), kept[2] + size_of(document) + size_of(inputs)
  while oldest < version and (version - oldest >= terms.history_plans or bytes > terms.history_bytes) do
    bytes = bytes - drop_from_history(key.documents, oldest) - drop_from_history(key.inputs, oldest)
    redis.call('HDEL', key.summaries, oldest)
    oldest = oldest + 1
  end
  redis.call('HSET', key.state, 'oldest', oldest, 'history_bytes', bytes)
end

local function schedule_replan(settings)
  redis.call('HDEL', key.state, 'replan_at_ms')
  local at_ms = terms.next_stale_ms -- with no news, the next thing to happen is that a report gets too old
  if terms.retry or state[3] ~= terms.changes then at_ms = now_ms end
  if not at_ms then return end
  local earliest_ms = earliest_replan_ms(settings)
  for _, urgency in ipairs({'unfit', 'back'}) do
    if tonumber(redis.call('HGET', key.state, urgency) or 0) > tonumber(terms.changes) then
      earliest_ms = math.min(earliest_ms, earliest_replan_ms(settings, urgency))
    end
  end
  redis.call('HSET', key.state, 'replan_at_ms', math.max(at_ms, earliest_ms))
end

if summary then
  install_targets(load_settings())
  keep_in_history()
  redis.call('HSET', key.state, 'plan_ms', now_ms)
  if request == '' then redis.call('HSET', key.state, 'published_ms', now_ms) end
  announce('grants ' .. network)
end
if terms.replan then redis.call('HSET', key.state, 'last_replan', terms.replan) end
if terms.unrest then redis.call('HSET', key.state, 'unrest', terms.unrest, 'unrest_ms', now_ms) end
if terms.findings then redis.call('HSET', key.state, 'findings', terms.findings) end
if terms.solve_bucket then
  redis.call('HINCRBY', shared.solve_times, terms.solve_bucket, 1)
  redis.call('HINCRBYFLOAT', shared.solve_times, 'sum', terms.solve_s)
end
if not terms.retry or state[2] ~= terms.revision then redis.call('HDEL', key.state, 'attempted') end
redis.call('HSET', key.state, 'served_request', request ~= '' and 1 or 0)

if request ~= '' then
  redis.call('LREM', key.requests, 1, request)
  redis.call('SET', shared.answer .. terms.request_id, answer, 'EX', terms.answer_ttl_s)
  announce('answer ' .. terms.request_id)
else
  if terms.starts_interval then redis.call('HSET', key.state, 'replanned_ms', now_ms) end
  if state[2] == terms.revision then redis.call('HSET', key.state, 'resting_until_ms', now_ms + terms.rest_ms) end
end
if request == '' or summary then schedule_replan(load_settings()) end
call_planner()
return 1
