-- Deleted cells lose their configs and tokens in one step. What costs more is cleared here, a batch at a time.

local CLEARED_VALUES = 20000 -- cells x subchannels in a batch; some tens of milliseconds

-- Returns whether more are left.
local function clear_departed(subchannels)
  for _, cell in ipairs(redis.call('SPOP', key.departed, math.ceil(CLEARED_VALUES / (subchannels + 40)))) do
    redis.call('HINCRBY', key.state, 'spectra', 0 - report_head(redis.call('HGET', key.reports, cell)).rows)
    redis.call('HDEL', key.reports, cell)
    book_deleted_cell(cell)
  end
  return redis.call('EXISTS', key.departed) == 1
end
