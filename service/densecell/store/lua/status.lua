-- ARGV: network. Returns {} while lapsed leases remain to be swept, else the parts of its status as names and values.
-- kind: read
-- uses: sums, ledger, shedding

local settings = load_settings()
even_when_full()
open_ledger()
if sweep() then return {} end

local state = redis.call('HMGET', key.state, 'settings', 'version', 'last_replan', 'findings')
local macro = redis.call('HMGET', key.macro, 'heard', 'at_ms', 'over_since_ms', 'noise_db', 'at_bound')
local oldest_fresh_ms = string.format('(%.17g', now_ms - settings.report_ttl_s * 1000)
local doubt_until_ms, doubt_reason = doubt()
local overdue = books.excess_ms and now_ms - books.excess_ms >= 2 * ROUND_MS and is_over(reserved, limits_mw(settings))

-- Cells whose agents say that they send nothing.
local troubles, off_air, is_off_air = redis.call('HGETALL', key.troubles), {}, {}
for i = 1, #troubles, 2 do
  local cell = troubles[i]
  if string.sub(troubles[i + 1], 1, 1) == '1' then off_air[#off_air + 1], is_off_air[cell] = cell, true end
end

local function unsettled()
  local cells = redis.call('ZRANGEBYSCORE', key.settled, '-inf', now_ms)
  for _, cell in ipairs(off_air) do
    if tonumber(redis.call('ZSCORE', key.settled, cell) or 0) > now_ms then cells[#cells + 1] = cell end
  end
  return cells
end

-- The planned rate of the cells that run on the latest plan.
local function on_air_bps()
  local total_bps = 0
  for _, cell in ipairs(redis.call('ZRANGEBYSCORE', key.settled, '(' .. now_ms, '+inf')) do
    total_bps = total_bps + (not is_off_air[cell] and redis.call('HGET', key.rates, cell) or 0)
  end
  return string.format('%.17g', total_bps)
end

-- The always_on cells that the latest plan gives no downlink.
local function left_off()
  local cells = {}
  for cell in string.gmatch(books.left_off or '', '%S+') do
    if cjson.decode(redis.call('HGET', key.configs, cell) or '{}').always_on then cells[#cells + 1] = cell end
  end
  return cells
end

return {
  'now_ms', now_ms,
  'settings', state[1],
  'summary', redis.call('HGET', key.summaries, state[2]) or '',
  'last_replan', state[3] or '',
  'findings', state[4] or '',
  'plan_ms', tonumber(redis.call('HGET', key.state, 'plan_ms') or 0),
  'cells', redis.call('HLEN', key.configs),
  'stale', redis.call('ZRANGEBYSCORE', key.reported, '-inf', oldest_fresh_ms),
  'unsettled', unsettled(),
  'off_air', off_air,
  'troubles', troubles,
  'lapsed', redis.call('ZRANGEBYSCORE', key.leases, '-inf', now_ms),
  'leased', redis.call('ZRANGEBYSCORE', key.leases, '(' .. now_ms, '+inf'),
  'never_reported', redis.call('ZRANGEBYSCORE', key.reported, 0, 0),
  'disabled', redis.call('SMEMBERS', key.disabled),
  'unguarded', redis.call('SMEMBERS', key.unguarded),
  'flapping', redis.call('ZRANGEBYSCORE', key.flapping, '(' .. now_ms, '+inf'),
  'flags', redis.call('ZRANGEBYSCORE', key.flags, '(' .. now_ms, '+inf'),
  'left_off', left_off(),
  'silent', overdue and silent_cells() or {},
  'on_air_bps', on_air_bps(),
  'lacks_rates', redis.call('EXISTS', key.settled) > redis.call('EXISTS', key.rates) and 1 or 0,
  'planned', pack_doubles({unpack(planned, 1, width)}),
  'reserved', pack_doubles({unpack(reserved, 1, width)}),
  'correction', pack_doubles(correction_db()),
  'heard', macro[1] or '',
  'heard_ms', tonumber(macro[2] or 0),
  'over_since_ms', tonumber(macro[3] or 0),
  'macro_noise_db', macro[4] or '0',
  'correction_at_bound', tonumber(macro[5] or 0),
  'mended_ms', tonumber(books.mended_ms or 0),
  'doubt_until_ms', doubt_until_ms or 0,
  'doubt_reason', doubt_reason or '',
}
