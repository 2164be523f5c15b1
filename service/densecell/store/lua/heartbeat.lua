-- Takes an acknowledgement, checks the limit and gives a grant, as one step.
-- ARGV: network, cell, token digest, applied grant (0 for none), patience, agent, the applied grant's powers or '',
-- and the cell's troubles or ''.
-- Returns {'grant', grant, room in dB}, {'hold', wants room, lease_s, ms until time alone may change the answer} or {'again'}.
-- kind: cell
-- uses: sums, ledger, gains, shapes, shedding, cuts, footholds, powers, holder, told

local cell, applied, agent, stated_powers = ARGV[2], tonumber(ARGV[4]), ARGV[6], ARGV[7]
-- 'none'; 'change' holds while the grant is the same; 'settled' holds through partial raises too; 'leave' gives all up.
local patience = ARGV[5]

local MAX_LIVE_GRANTS = 8
local ABSURD_GRANT = 2 ^ 51 -- counting on from here would give numbers that no heartbeat may carry
local UNREPORTED_MS = 30000 -- a cell that has asked for this long without a report is named

local by_own_token = recheck_token(ARGV[3], key.tokens, cell)
local settings = load_settings()
open_ledger()
local config, limits = decode_config(load_config(cell)), limits_mw(settings)
local version, revision = unpack(redis.call('HMGET', key.state, 'version', 'revision'))
version = tonumber(version)

-- With grants perhaps forgotten, only what the cell is sending now is known to fit beside the others.
local function powers_on_air(account)
  for _, grant in ipairs(account.grants) do
    if grant.number == applied and grant.powers and #grant.powers == 16 * width then return unpack_doubles(grant.powers) end
  end
  if applied > 0 and agent ~= '' and stated_powers == '' then
    refuse('conflict', 'applied_downlink_dbm', 'the store may have forgotten this grant; send its powers')
  end
  return #stated_powers == 16 * width and unpack_doubles(stated_powers) or filled(2 * width, 0)
end

-- The operator may just have said that the radio has wideband control, or a wider carrier. Its live grants then count
-- for more than was booked. They never count for less, since the radio may still send as it was told.
local function count_control_channels(account)
  local grants, changed = {}, false
  for i, grant in ipairs(account.grants) do
    grants[i] = grant
    if grant.revision ~= revision and grant.powers and #grant.powers == 16 * width then
      local load = pack_doubles(higher_of(unpack_doubles(grant.load), load_of(unpack_doubles(grant.powers), config.control)))
      if load ~= grant.load then
        grants[i], changed = cmsgpack.unpack(cmsgpack.pack(grant)), true
        grants[i].load = load
      end
    end
  end
  if changed then replace_grants(cell, account, grants) end
  return changed
end

-- A cell that comes and goes keeps its place in the plan, but sends nothing on an old report.
local function is_away()
  return settings.replan_interval_s ~= cjson.null and tonumber(redis.call('ZSCORE', key.flapping, cell) or 0) > now_ms
    and now_ms - redis.call('ZSCORE', key.reported, cell) > settings.report_ttl_s * 1000
end

-- A cell that never acknowledges must not grow its account without end. The two newest are merged, since
-- an old one that took on a later end each time would never run out.
local function with_grant(grants, new)
  local all = {unpack(grants)}
  if #all == MAX_LIVE_GRANTS then
    local earlier, later = all[#all - 1], all[#all]
    all[#all] = nil
    all[#all] = {
      number = later.number,
      ends_ms = math.max(earlier.ends_ms, later.ends_ms),
      load = pack_doubles(reservation({grants = {earlier, later}})),
    }
  end
  all[#all + 1] = new
  return all
end

local more_lapsed = sweep()
local account, target = load_account(cell), load_target(cell)
local unsaved = admit_agent(cell, account, agent)
local known = applied <= account.last -- a number that we never gave promises nothing about ours
local leaving = patience == 'leave'
unsaved = catch_up(cell, account, target, settings) or unsaved
unsaved = release(cell, account, leaving and math.huge or known and applied or 0) or unsaved
unsaved = config.control and count_control_channels(account) or unsaved
if leaving then account.agent_left = agent end
if unsaved then save_account(cell, account) end
keep_troubles(cell, ARGV[8])
local is_off = leaving or config.enabled == false or target and is_away()
local paused_until_ms = not is_off and (target and books.rebuilding and now_ms + ROUND_MS or doubt())
-- Another agent's gain says nothing of this one's radio.
local is_unknown = agent ~= '' and (account.gain_by or agent) ~= agent and not may_be_on_air(account)
if is_off or is_unknown and not paused_until_ms then target = nil end

local newest = newest_grant(account)
if newest and #newest.powers ~= 16 * width then newest = nil end
local acknowledged = known and newest and applied == newest.number
local shed = shed_factors(account, limits, settings)

local footholds, footholds_mw, may_add_foothold = load_footholds()

-- Most heartbeats come from a cell that is on the plan's own powers while everything fits.
local steady = target and acknowledged and newest.powers == target.powers and newest.revision == revision
  and newest.version == version and not books.round_ms and not is_over(planned, limits) and not next(footholds)
local powers, current, exceeded, foothold, is_cut_off
if not steady then
  current = newest and unpack_doubles(newest.powers) or filled(2 * width, 0)
  local left_mw, may_keep = beside_silent_cells(cell, account, limits)
  powers, exceeded, foothold, is_cut_off = allowed_powers(paused_until_ms and powers_on_air(account) or current, {
    account = account, target = target, config = config, settings = settings, limits = limits, shed = shed,
    is_off = is_off, left_mw = left_mw, may_keep = may_keep,
    paused = paused_until_ms, footholds_mw = footholds_mw, foothold = footholds[cell],
    waited = may_add_foothold and acknowledged and not newest.settled and patience ~= 'settled',
  })
  -- A new plan first gives what the cell has, so that its next heartbeat can wait for the whole raise.
  local is_new_plan = target and newest and newest.settled and newest.version ~= version and newest.revision == revision
  if config.always_on and is_new_plan and not paused_until_ms and pack_doubles(powers) ~= target.powers
    and highest_downlink_mw(current) > 0 and only_raises(powers, current) then
    powers = current
  end
end
local packed = steady and newest.powers or pack_doubles(powers)
local settled = target ~= nil and packed == target.powers
if target and not settled and more_lapsed then return {'again'} end

local ends_ms = leaving and now_ms or now_ms + math.ceil(settings.lease_s * 1000) + 1
book_foothold(footholds, cell, foothold, ends_ms)
if is_cut_off then
  flag('always_on_cells_off', cell, ends_ms)
elseif not steady and redis.call('ZSCORE', key.flags, 'always_on_cells_off ' .. cell) then
  redis.call('ZREM', key.flags, 'always_on_cells_off ' .. cell)
end

local lease_s = tostring(settings.lease_s)
local terms = cjson.encode({ -- fields of the grant, by name
  link_model = settings.link_model, objective = settings.objective,
  subchannel_hz = settings.bandwidth_hz / settings.subchannels,
  noise_dbm_per_hz = settings.noise_dbm_per_hz, wideband_control = config.wideband_control,
  wants_user_groups = settings.solver == 'joint' and not given(settings.solver_plugin),
  downlink_shape = config.downlink_shape, min_subchannel_dbm = config.min_subchannel_dbm, always_on = config.always_on,
  carrier_subchannels = given(config.carrier_subchannels),
})
local same_terms = known and newest and newest.version == version and newest.lease_s == lease_s and newest.fields == terms
local unchanged = same_terms and newest.powers == packed and newest.settled == settled
local up_to_date = same_terms and acknowledged

local function note_rollout(grant)
  redis.call('ZADD', key.settled, 'XX', unchanged and up_to_date and settled and grant.ends_ms or 0, cell)
end

if books.round_ms and unchanged and up_to_date then redis.call('ZADD', key.answering, now_ms, cell) end
if account.gain_rose and unchanged and up_to_date then
  redis.call('ZREM', key.flags, 'macro_gain_rose ' .. cell)
  account.gain_rose = nil
  save_account(cell, account)
end

local partial_raise = up_to_date and not settled and only_raises(powers, current)
if up_to_date and (unchanged and patience ~= 'none' or partial_raise and patience == 'settled') then
  if count_as_answered(cell, account) then save_account(cell, account) end
  note_rollout(newest)
  local look_again_ms = redis.call('ZRANGE', key.expiries, 0, 0, 'WITHSCORES')[2] - now_ms
  look_again_ms = math.min(look_again_ms, exceeded and ROUND_MS or math.huge, (paused_until_ms or math.huge) - now_ms)
  return {'hold', (exceeded or paused_until_ms or target and not settled) and 1 or 0, lease_s, look_again_ms}
end

if unchanged then
  newest.ends_ms, newest.revision = math.max(newest.ends_ms, ends_ms), revision
else
  -- Above the cell's own number too, or after a restore from backup it would ignore us for good.
  account.last = math.max(fresh_number(), account.last + 1, applied < ABSURD_GRANT and applied + 1 or 0)
  if exceeded and shed then account.shed_ms = tonumber(books.round_ms) end
  if books.round_ms then redis.call('ZREM', key.answering, cell) end
  newest = {
    number = account.last, version = version, lease_s = lease_s, ends_ms = ends_ms, settled = settled, fields = terms,
    revision = revision, powers = packed,
    load = pack_doubles(load_of(unpack_doubles(packed), config.control)),
    interference = target and target.interference or pack_doubles(filled(width, 0)),
  }
  replace_grants(cell, account, with_grant(account.grants, newest))
end
if not target and redis.call('ZSCORE', key.reported, cell) == '0' then
  account.unreported_ms = account.unreported_ms or now_ms
  if now_ms - account.unreported_ms >= UNREPORTED_MS then flag('reports_stopped', cell, ends_ms) end
end
count_as_answered(cell, account)
account.token_until_ms = math.max(account.token_until_ms or 0, by_own_token and ends_ms or 0)
save_account(cell, account)
redis.call('ZADD', key.leases, newest.ends_ms, cell)
note_rollout(newest)
local may_use_room = agent ~= '' and given(config.min_subchannel_dbm) and not paused_until_ms
return {'grant', describe(newest), tostring(may_use_room and macro_room_db(newest, limits) or 0)}
