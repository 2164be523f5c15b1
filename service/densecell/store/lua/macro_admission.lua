-- ARGV: network. Returns {the digest of the macro's token or '', the number of subchannels}.
-- kind: cell

local settings = load_settings()
return {redis.call('HGET', key.macro, 'token') or '', settings.subchannels}
