-- ARGV: '', the asker's digest, the event, the name.
-- uses: event_log

recheck_asker(ARGV[2])
local digest = redis.call('HGET', shared.token_names, ARGV[4])
if not digest then refuse('missing', '', "there is no token named '" .. ARGV[4] .. "'") end
redis.call('HDEL', shared.token_names, ARGV[4])
redis.call('HDEL', shared.named_tokens, digest)
log_for_service(ARGV[3])
