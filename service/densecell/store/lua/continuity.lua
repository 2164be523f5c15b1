-- Runs first on every connection. If the data may have gone back in time, it says so to the ledger in `shared.doubt`.
-- ARGV: '', terms as JSON (see connecting/continuity.py). Returns what it found, as JSON.
-- kind: bare
-- uses: clock

local SKIPPED_NUMBERS = 1e7
local REPLICA_GRACE_MS = 60000 -- a replica that has just gone may still be promoted, so writes go on waiting for it
local LOSS_SHOWN_MS = 24 * 3600 * 1000

local terms = cjson.decode(ARGV[2])
local now_ms, wall_ms = read_clock(terms.expected_ms)
local info = ''
for _, part in ipairs({'server', 'replication', 'persistence', 'memory'}) do info = info .. redis.call('INFO', part) end

local function fact(name) return string.match(info, '\n' .. name .. ':([^\r]*)') or '' end
local function integer(number) return string.format('%.0f', number) end
local function noted(name) return redis.call('HGET', shared.continuity, name) end

if fact('role') ~= 'master' then return {err = 'READONLY the server is a replica, and takes no writes'} end
local format = tonumber(redis.call('GET', shared.format) or 0)
if format > terms.format then return {err = 'NEWER ' .. format} end
redis.pcall('HDEL', shared.continuity, '') -- as even_when_full() in lib/common.lua
if format < terms.format then redis.call('SET', shared.format, terms.format) end -- older layouts are read as they are

local run_id, history = fact('run_id'), fact('master_replid')
local last_run_id = noted('run_id')
local counter = tonumber(redis.call('GET', shared.counter) or 0)
-- The replication id also changes when a first replica or a backup connects. Only a promotion leaves a second one.
local new_history = history ~= noted('replication_id')
local promoted = new_history and string.find(fact('master_replid2'), '[^0]') ~= nil
local vouched_for = last_run_id == terms.whole_run_id
local moved = promoted or (run_id ~= last_run_id and not vouched_for)
-- The first release noted no server, and left the wait after a restore to the operator. An upgrade is just a restart.
local upgraded = format == 1 and not last_run_id and not terms.whole_run_id and terms.seen_counter == 0

local reason, loss = nil, terms.loss
if counter < terms.seen_counter and not promoted then
  loss = counter == 0 and 'the store has come back empty' or 'the store has come back without its latest writes'
end
if loss then
  reason = loss
elseif moved and not upgraded and math.max(counter, terms.seen_counter) > 0 then -- with no number, it gave no grant
  reason = promoted and 'the store failed over to a replica' or terms.reason
end

if reason then
  local fence_ms = (promoted or terms.sentinel) and terms.fence_ms or 0 -- the old primary may grant for this long yet
  local since_ms = math.max(now_ms + fence_ms, tonumber(redis.call('HGET', shared.doubt, 'since_ms') or 0))
  counter = math.max(math.max(counter, terms.seen_counter) + SKIPPED_NUMBERS, wall_ms)
  redis.call('HSET', shared.doubt, 'since_ms', integer(since_ms), 'reason', reason)
  redis.call('SET', shared.counter, integer(counter))
  -- Even a renewal is unsafe while the old primary can give the same room to another cell.
  if terms.sentinel then redis.call('HSET', shared.continuity, 'closed_until_ms', integer(now_ms + fence_ms)) end
end
if loss then
  redis.call('HSET', shared.continuity, 'loss', loss, 'lost_ms', integer(now_ms))
elseif vouched_for then
  redis.call('HDEL', shared.continuity, 'loss', 'lost_ms')
end
if promoted then redis.call('HDEL', shared.continuity, 'replicas', 'recent_replicas', 'replica_left_ms') end
if new_history or run_id ~= last_run_id then
  -- Last, so that a check that was refused half way is made again.
  local write = (moved or vouched_for) and redis.call or redis.pcall
  write('HSET', shared.continuity, 'run_id', run_id, 'replication_id', history)
end

local replicas = 0
for _ in string.gmatch(info, ',port=[1-9]%d*,state=online') do replicas = replicas + 1 end -- a backup has port 0
local last_replicas, recent_replicas = tonumber(noted('replicas') or 0), tonumber(noted('recent_replicas') or 0)
if recent_replicas > 0 and math.abs(now_ms - noted('replica_left_ms')) >= REPLICA_GRACE_MS then
  recent_replicas = 0
  redis.pcall('HDEL', shared.continuity, 'recent_replicas', 'replica_left_ms')
end
if replicas < last_replicas then
  recent_replicas = math.max(recent_replicas, last_replicas)
  redis.pcall('HSET', shared.continuity, 'recent_replicas', recent_replicas, 'replica_left_ms', integer(now_ms))
end
if replicas ~= last_replicas then redis.pcall('HSET', shared.continuity, 'replicas', replicas) end

local function bytes(name) return tonumber(fact(name)) or 0 end
local counted_bytes = bytes('used_memory') - bytes('mem_not_counted_for_evict')

return cjson.encode({
  run_id = run_id,
  server = run_id .. (string.find(fact('master_replid2'), '[^0]') and history or ''),
  counter = integer(counter),
  doubted = reason or false,
  closed_ms = math.max(0, (noted('closed_until_ms') or 0) - now_ms),
  replicas = replicas,
  recent_replicas = math.max(recent_replicas, replicas),
  memory_share = bytes('maxmemory') > 0 and counted_bytes / bytes('maxmemory') or 0,
  append_only = fact('aof_enabled') ~= '0',
  loss = now_ms - (noted('lost_ms') or 0) < LOSS_SHOWN_MS and noted('loss'),
})
