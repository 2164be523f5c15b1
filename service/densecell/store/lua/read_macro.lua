-- What the macro's loop (control/correction) works from. ARGV: network, token digest.
-- Returns {now, the settings, the plan's version, the reserved sums, the correction, the loop's version and its state}.
-- kind: cell
-- uses: sums, ledger

load_settings()
recheck_token(ARGV[2], key.macro, 'token')
open_ledger()
sweep()
local state = redis.call('HMGET', key.state, 'settings', 'version')
local loop = redis.call('HMGET', key.macro, 'version', 'state')
return {
  now_ms, state[1], state[2], pack_doubles({unpack(reserved, 1, width)}), pack_doubles(correction_db()),
  loop[1] or '', loop[2] or '',
}
