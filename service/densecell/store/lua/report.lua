-- ARGV: network, cell, token digest, packed report, whether its users may be unguarded, when it can have arrived at the
-- earliest (0 if unknown), its sender's id or '', that sender's sequence number, and whether the sender is an agent.
-- Returns 0 if a later report may already be stored, else 1.
-- kind: cell
-- uses: sums, ledger, gains, shedding, holder

local cell, digest, packed, unguarded = ARGV[2], ARGV[3], ARGV[4], ARGV[5] == '1'
local arrived_ms, sender, sequence, from_agent = tonumber(ARGV[6]), ARGV[7], tonumber(ARGV[8]), ARGV[9] == '1'

local CLOCK_SLACK_MS = 250 -- a replica knows the store's clock only so well
local NOTABLE_RISE = 2
local FLAPS = 3 -- returns, each soon after the last
local FLAP_MEMORY_TTLS, LEAST_FLAP_MEMORY_MS = 5, 60000

local by_own_token = recheck_token(digest, key.tokens, cell)
local settings = load_settings()
local config = load_config(cell)
open_ledger()
local head = report_head(packed)
if head.list_length > 0 and head.list_length ~= width then
  refuse('conflict', 'subchannels', 'changed while the report was on its way')
end

local account = load_account(cell)
if from_agent and is_rival(account, sender) then turn_rival_away(cell, account) end
local is_over_its_head = not by_own_token and is_held_by_own_token(cell, account)
from_agent = from_agent and not is_over_its_head -- an operator can name the agent, but is not it
account.order = account.order or {}
local role = from_agent and 'agent' or 'sender'
local last = account.order[role] or {}
if from_agent and sender == account.agent_left then return 1 end
if sender ~= '' and sender == last.id then
  if sequence <= last.sequence then return 1 end -- its sender has stopped waiting for it
elseif arrived_ms > 0 and arrived_ms + CLOCK_SLACK_MS < (account.reported_ms or 0) then
  return 0
end

local more_rows = head.rows - report_head(redis.call('HGET', key.reports, cell)).rows
if more_rows ~= 0 then
  local rows = redis.call('HGET', key.state, 'spectra') + more_rows
  check_size(rows, width, 'neighbor_gain_db')
  redis.call('HSET', key.state, 'spectra', rows)
end

-- Each going and coming would make a plan that moves every cell, so one that keeps at it keeps its place instead.
local function note_return(ttl_ms)
  local memory_ms = math.max(LEAST_FLAP_MEMORY_MS, FLAP_MEMORY_TTLS * ttl_ms)
  account.returns = now_ms - (account.returned_ms or 0) <= memory_ms and account.returns + 1 or 1
  account.returned_ms = now_ms
  if account.returns >= FLAPS then redis.call('ZADD', key.flapping, now_ms + math.floor(memory_ms), cell) end
end

-- At once, since a new plan may be out before the first round of shedding.
local function note_own_excess(limits)
  local own = filled(2 * width, 0)
  add(own, 1, reservation(account), unpack_doubles(account.gain))
  if answered or is_over(own, limits) then count_as_silent(cell, account) end
end

-- Whether the plan fits again once this cell is back at its planned share.
local function own_cut_is_enough(limits)
  local target = load_target(cell)
  if not (target and target.gain) then return false end
  local load = load_of(unpack_doubles(target.powers), target.control)
  local gain, planned_gain = unpack_doubles(account.gain), unpack_doubles(target.gain)
  for n = 1, width do
    if planned[n] - load[n] * math.max(0, gain[n] - planned_gain[n]) + (lifted and lifted[n] or 0) > limits[n] then return false end
  end
  return true
end

-- Returns when other cells must look at their grants ('now', 'soon' or false), and whether the plan is over the limit.
local function book_gain(gain)
  local limits, old_gain = limits_mw(settings), account.gain
  local planned_before, was_over = {unpack(planned, 1, width)}, is_over(reserved, limits)
  if not set_macro_gain(cell, account, load_target(cell), gain) then return false, false end
  local now_over = is_over(reserved, limits)
  if now_over and #account.grants > 0 then
    local old = unpack_doubles(old_gain)
    for n, new in ipairs(unpack_doubles(gain)) do
      if reserved[n] > limits[n] and new > old[n] then
        redis.call('ZREM', key.answering, cell)
        if new > NOTABLE_RISE * old[n] then
          account.gain_rose = true
          flag('macro_gain_rose', cell, account.grants[#account.grants].ends_ms)
          note_own_excess(limits)
          break
        end
      end
    end
  end
  local moved, unfit = now_over and not was_over, false
  for n = 1, width do
    local over = planned[n] > limits[n]
    moved, unfit = moved or over ~= (planned_before[n] > limits[n]) or promised[n] + (lifted and lifted[n] or 0) > limits[n], unfit or over
  end
  local can_wait = moved and unfit and not was_over and not is_over(planned_before, limits) and own_cut_is_enough(limits)
  return moved and (can_wait and 'soon' or 'now'), unfit
end

local gain_by = account.gain_by
local gain, ttl_ms = reported_macro_gain(packed), settings.report_ttl_s * 1000
local is_second_hand = is_over_its_head or not from_agent and (account.agent or '') ~= '' and may_be_on_air(account)
if is_second_hand then
  gain = no_lower_than_held(cell, account, gain) -- the agent guards its users by the gain that it reported
else
  account.gain_by = from_agent and sender or nil
end
local reported_ms = tonumber(redis.call('ZSCORE', key.reported, cell))
local returned = reported_ms > 0 and now_ms - reported_ms > ttl_ms
if returned then note_return(ttl_ms) end
local moves_others, unfit = book_gain(gain)
account.imported, account.own, account.reported_ms = books.imported, true, now_ms
if not is_over_its_head then account.by_token = by_own_token end
account.unreported_ms = nil
if sender ~= '' then account.order[role] = {id = sender, sequence = sequence} end
save_account(cell, account)

redis.call('HSET', key.reports, cell, packed)
redis.call('ZADD', key.reported, now_ms, cell)
-- Not first: a store that is out of memory lets a script go on once it has deleted something.
if not is_second_hand then redis.call('HDEL', key.kept_gains, cell) end
redis.call(unguarded and cjson.decode(config).max_uplink_dbm ~= cjson.null and 'SADD' or 'SREM', key.unguarded, cell)
note_change(settings, returned and 'back' or unfit and 'unfit' or nil)
if moves_others or unfit or returned or gain_by ~= account.gain_by then announce('cell ' .. network .. ' ' .. cell) end
if moves_others then announce((moves_others == 'soon' and 'soon ' or '') .. 'grants ' .. network) end
return 1
