-- ARGV: '', the asker's digest, the event, the name, its token's digest, what to keep of it as JSON, the most tokens.
-- uses: event_log

local name, digest = ARGV[4], ARGV[5]
recheck_asker(ARGV[2])
if redis.call('HEXISTS', shared.token_names, name) == 1 then
  refuse('conflict', 'name', "there is already a token named '" .. name .. "'; revoke it first, or choose another name")
end
if redis.call('HLEN', shared.token_names) >= tonumber(ARGV[7]) then
  refuse('conflict', 'name', 'there are already ' .. ARGV[7] .. ' named tokens; revoke one first')
end
redis.call('HSET', shared.token_names, name, digest)
redis.call('HSET', shared.named_tokens, digest, string.format('{"created_at":%.0f,', wall_ms) .. string.sub(ARGV[6], 2))
log_for_service(ARGV[3])
