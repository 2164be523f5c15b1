-- ARGV: network, cell. Returns {the digest of its token or '', the number of subchannels}.
-- kind: cell

local settings = load_settings()
load_config(ARGV[2])
return {redis.call('HGET', key.tokens, ARGV[2]) or '', settings.subchannels}
