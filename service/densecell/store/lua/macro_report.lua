-- Corrects for gains that are wrong or hidden. ARGV: network, token digest, what the macro hears in mW,
-- the largest correction in dB, and how long the macro may be silent in ms.
-- kind: cell
-- uses: sums, ledger

local digest, packed_heard = ARGV[2], ARGV[3]

local MAX_CORRECTION_DB, MACRO_SILENCE_MS = tonumber(ARGV[4]), tonumber(ARGV[5])
local LAG_MS = 2000 -- a report is compared with the most that was granted in the last one to two of these
local OVERSHOOT_DB = 0.5 -- a cut aims this far under the limit
local NEXT_PLAN_DB = 1 -- and this much further once the excess moves, since the next plan may be worse
local TOLERANCE = 10 ^ (0.01 / 10) -- reports are rounded
local CALM_DB, RELAX_DB, RELAX_EVERY_MS = 2, 1, 5000 -- a step back leaves room, and the next waits to see its effect
local FIRST_PATIENCE_MS, LONGEST_PATIENCE_MS = 10000, 640000

local settings = load_settings()
recheck_token(digest, key.macro, 'token')
open_ledger()
if #packed_heard ~= 8 * width then refuse('conflict', 'subchannels', 'changed while the report was on its way') end
sweep()

local heard, limits, correction = unpack_doubles(packed_heard), operator_limits_mw(settings), correction_db()
local stored = redis.call('HMGET', key.macro, 'loop', 'at_ms')
local granted = {unpack(reserved, 1, width)}
local loop = stored[1] and cmsgpack.unpack(stored[1]) or {
  recent = granted, earlier = granted, turned_ms = now_ms, patience_ms = FIRST_PATIENCE_MS,
  over_since_ms = filled(width, 0), floor_db = 0, loudest = heard, gap = filled(width, 0),
}
local version = redis.call('HGET', key.state, 'version')

local function db(ratio) return 10 * math.log10(ratio) end

local function wait_for_calm(pause_ms)
  loop.loudest, loop.gap, loop.relax_at_ms = filled(width, 0), filled(width, 0), now_ms + pause_ms
end

-- A report that was measured before a cut must not be taken for one after it, or the cut would be made twice.
local function most_on_air()
  loop.recent = higher_of(loop.recent, granted)
  local most = higher_of(loop.recent, loop.earlier)
  if now_ms >= loop.turned_ms + LAG_MS then
    loop.earlier, loop.recent = now_ms >= loop.turned_ms + 2 * LAG_MS and granted or loop.recent, granted
    loop.turned_ms = now_ms
  end
  return most
end

local function raise_to(n, aim_db)
  aim_db = math.min(aim_db, MAX_CORRECTION_DB)
  if aim_db <= correction[n] then return false end
  correction[n] = aim_db
  return true
end

-- Returns since when some subchannel has been over the limit, if one is, and whether the correction rose.
local function tighten(on_air)
  -- A new plan moves a cell with a hidden gain to other subchannels. Chasing it one at a time would never end, so
  -- once the excess has moved with a plan, all subchannels are corrected for it.
  local replanned = loop.version ~= version and now_ms - (loop.over_ms or 0) <= MACRO_SILENCE_MS
  local since_ms, changed = nil, false
  for n = 1, width do
    if heard[n] <= limits[n] * TOLERANCE then
      loop.over_since_ms[n] = 0
    else
      local is_new, needed_db = loop.over_since_ms[n] == 0, on_air[n] > 1e-32 and db(heard[n] / on_air[n]) or 0
      if needed_db > correction[n] + 0.01 then
        local aim_db = math.min(math.ceil((needed_db + OVERSHOOT_DB) * 10) / 10, MAX_CORRECTION_DB)
        if is_new and replanned then loop.floor_db = math.min(math.max(loop.floor_db, aim_db + NEXT_PLAN_DB), MAX_CORRECTION_DB) end
        changed = raise_to(n, aim_db) or changed
      end
      if is_new then loop.over_since_ms[n] = now_ms end
      since_ms = math.min(since_ms or now_ms, loop.over_since_ms[n])
    end
  end
  for n = 1, width do changed = raise_to(n, loop.floor_db) or changed end
  return since_ms, changed
end

local function relax()
  local function eased(old_db) return math.max(0, math.floor((old_db - RELAX_DB) * 10 + 0.5) / 10) end
  -- Quiet air proves nothing while the grants lag behind the correction, so the gap to them must be small too.
  local function is_calm(n)
    return db(limits[n] * TOLERANCE / loop.loudest[n]) >= math.min(CALM_DB, correction[n])
      and (loop.gap[n] <= TOLERANCE or db(loop.gap[n]) + OVERSHOOT_DB <= eased(correction[n]))
  end
  local floor_db, changed = eased(loop.floor_db), false
  for n = 1, width do
    if correction[n] <= loop.floor_db and not is_calm(n) then floor_db = loop.floor_db end
  end
  loop.floor_db = floor_db
  for n = 1, width do
    if correction[n] > floor_db and is_calm(n) then correction[n], changed = math.max(floor_db, eased(correction[n])), true end
  end
  return changed
end

local over_since_ms, changed = tighten(most_on_air())
if over_since_ms then
  -- Each time that relaxing ends over the limit, the next try waits four times as long.
  if now_ms - (loop.relaxed_ms or 0) <= MACRO_SILENCE_MS then
    loop.patience_ms, loop.relaxed_ms = math.min(4 * loop.patience_ms, LONGEST_PATIENCE_MS), nil
  elseif now_ms - (loop.over_ms or 0) > 4 * LONGEST_PATIENCE_MS then
    loop.patience_ms = FIRST_PATIENCE_MS
  end
  if now_ms - (loop.over_ms or 0) > MACRO_SILENCE_MS then loop.version = version end
  loop.over_ms = now_ms
  wait_for_calm(loop.patience_ms)
elseif not loop.relax_at_ms or now_ms - tonumber(stored[2]) > MACRO_SILENCE_MS or redis.call('EXISTS', key.expiries) == 0 then
  wait_for_calm(loop.patience_ms) -- neither a silent macro nor a silent network is calm
else
  loop.loudest = higher_of(loop.loudest, heard)
  for n = 1, width do loop.gap[n] = math.max(loop.gap[n], granted[n] > 1e-32 and heard[n] / granted[n] or 0) end
  if now_ms >= loop.relax_at_ms then
    changed = relax()
    if changed then loop.relaxed_ms = now_ms end
    wait_for_calm(RELAX_EVERY_MS)
  end
end

redis.call('HSET', key.macro, 'heard', packed_heard, 'at_ms', now_ms, 'over_since_ms', over_since_ms or 0, 'loop', cmsgpack.pack(loop))
if changed then
  note('correction', math.max(unpack(correction)) > 0 and pack_doubles(correction) or nil)
  note_change(settings, 'unfit')
  announce('grants ' .. network)
end
