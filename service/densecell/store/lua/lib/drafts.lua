-- A large plan reaches the store in batches, so that other networks are served in between. It is a draft, which nobody
-- reads, until end_turn publishes it.

local function drop_pieces(pointer)
  local name, count = string.match(pointer, '^@(%S+) (%d+)')
  for i = 0, (count or 0) - 1 do redis.call('HDEL', key.pieces, name .. '.' .. i) end
end

local function drop_draft()
  for _, field in ipairs(redis.call('SMEMBERS', key.draft_pieces)) do redis.call('HDEL', key.pieces, field) end
  redis.call('UNLINK', key.draft_pieces, key.draft_targets)
  redis.call('HDEL', key.state, 'draft')
end

-- ARGV from `at` on: the draft's id, the batch's number, then a field and a value in turn. A field is a cell's id, or
-- '@' and a piece's name. Returns false if another planner has started a draft of its own.
local function add_to_draft(at)
  local draft, batch = ARGV[at], ARGV[at + 1]
  if redis.call('HGET', key.state, 'draft') ~= draft then
    if batch ~= '0' then return false end
    drop_draft()
    redis.call('HSET', key.state, 'draft', draft)
  end
  for i = at + 2, #ARGV, 2 do
    local piece = string.match(ARGV[i], '^@(.+)')
    if piece then redis.call('SADD', key.draft_pieces, piece) end
    redis.call('HSET', piece and key.pieces or key.draft_targets, piece or ARGV[i], ARGV[i + 1])
  end
  return true
end
