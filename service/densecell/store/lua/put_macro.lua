-- Stores what the macro's loop made of a report. Returns 0, and changes nothing, if what it read has changed.
-- ARGV: network, token digest, the version and the correction that were read, the new ones, then fields and values.
-- kind: cell
-- uses: sums, ledger

local read_version, read_correction, version, correction = unpack(ARGV, 3, 6)

local settings = load_settings()
recheck_token(ARGV[2], key.macro, 'token')
open_ledger()
local stored_version = redis.call('HGET', key.macro, 'version') or ''
if stored_version == version then return 1 end -- this call ran twice
if stored_version ~= read_version or pack_doubles(correction_db()) ~= read_correction then return 0 end

redis.call('HDEL', key.macro, 'loop') -- an earlier release's state
redis.call('HSET', key.macro, 'version', version, unpack(ARGV, 7))
if correction ~= read_correction then
  note('correction', string.find(correction, '[^%z]') and correction or nil)
  note_change(settings, 'unfit')
  announce('grants ' .. network)
end
return 1
