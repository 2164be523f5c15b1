-- ARGV: network, cell, config. Returns 1 if the cell is new.
-- uses: sums, ledger, gains, audit, upkeep, registry

local cell, text = ARGV[2], ARGV[3]
local settings = load_settings()
check_blocked(cell, text, settings.subchannels, 'blocked_subchannels')
local old = redis.call('HGET', key.configs, cell)
if old == text then return 0 end
if not old then check_cell_count(redis.call('HLEN', key.configs) + 1) end

store_config(cell, text)
if not old then return 1 end -- it has no report yet, so no plan can depend on it
note_revision(settings)
announce('cell ' .. network .. ' ' .. cell)
return 0
