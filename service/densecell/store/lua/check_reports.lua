-- Refuses if a cell's report is tied to the number of subchannels. ARGV: network, the field to blame, then ids.
-- kind: read
-- uses: registry

for i = 3, #ARGV do check_report_has_no_list(ARGV[i], ARGV[2]) end
