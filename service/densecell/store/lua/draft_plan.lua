-- ARGV: network, epoch, then a batch for `add_to_draft`. Returns 0 if the turn was overtaken.
-- kind: planner
-- uses: drafts

return redis.call('HGET', key.state, 'epoch') == ARGV[2] and add_to_draft(3) and 1 or 0
