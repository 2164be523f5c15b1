-- Refuses unless the cells' reports can stay. ARGV: network, the field to blame, the new number of subchannels, then ids.
-- kind: read
-- uses: registry

check_size(redis.call('HGET', key.state, 'spectra') or 0, ARGV[3], ARGV[2])
for i = 4, #ARGV do check_report_has_no_list(ARGV[i], ARGV[2]) end
