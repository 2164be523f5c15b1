-- ARGV: '', worker, how many more it can take, the networks in its hand as JSON, those it has finished as JSON.
-- Returns {ms until it should look again, then {network, epoch} for each new claim}. A repeat gives the same claims.
-- kind: read

local CLAIM_MS = 6000 -- a live worker renews its claims every second; a dead one's go elsewhere
local HEAD_START_MS = 20 -- for the worker that had the network last, whose solver may still know it
local REMEMBERED_MS = 600000
local LONGEST_WAIT_MS = 1000
local LOOKED_AT = 1000

local worker, room = ARGV[2], tonumber(ARGV[3])

local function claim_key(name) return shared.claim .. name end
local function state_key(name) return string.sub(prefix, 1, -2) .. name .. ':state' end

local function load_claim(name)
  local claim = redis.call('HMGET', claim_key(name), 'worker', 'epoch', 'until_ms')
  return claim[1], claim[2], tonumber(claim[3] or 0)
end

for _, name in ipairs(cjson.decode(ARGV[5])) do
  -- A turn that was ended has raised the epoch, which frees its claim without another write.
  local holder, epoch = load_claim(name)
  if holder == worker and epoch == redis.call('HGET', state_key(name), 'epoch') then
    redis.call('HSET', claim_key(name), 'until_ms', 0)
  end
end
local in_hand = {}
for _, name in ipairs(cjson.decode(ARGV[4])) do
  in_hand[name] = true
  local holder, _, until_ms = load_claim(name)
  if holder == worker and until_ms < now_ms + CLAIM_MS - LONGEST_WAIT_MS / 2 then
    redis.call('HSET', claim_key(name), 'until_ms', now_ms + CLAIM_MS)
    redis.call('PEXPIRE', claim_key(name), REMEMBERED_MS)
  end
end

local reply = {LONGEST_WAIT_MS}
local due = room > 0 and redis.call('ZRANGEBYSCORE', shared.due, '-inf', now_ms + LONGEST_WAIT_MS, 'WITHSCORES',
  'LIMIT', 0, LOOKED_AT) or {}
for i = 1, #due, 2 do
  local name, free_ms = due[i], tonumber(due[i + 1])
  if #reply > room or free_ms >= now_ms + reply[1] then break end
  local epoch = redis.call('HGET', state_key(name), 'epoch')
  if epoch and not in_hand[name] then
    local holder, claimed_epoch, until_ms = load_claim(name)
    if holder and holder ~= worker then
      free_ms = math.max(free_ms + HEAD_START_MS, claimed_epoch == epoch and until_ms or 0)
    end
    if free_ms <= now_ms then
      redis.call('HSET', claim_key(name), 'worker', worker, 'epoch', epoch, 'until_ms', now_ms + CLAIM_MS)
      redis.call('PEXPIRE', claim_key(name), REMEMBERED_MS)
      reply[#reply + 1] = {name, epoch}
    else
      reply[1] = math.min(reply[1], math.ceil(free_ms - now_ms))
    end
  end
end
return reply
