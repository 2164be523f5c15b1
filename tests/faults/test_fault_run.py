from tests.faults.fault_run import fault_run, peaks_of_limit
from tests.faults.recording_radio import SUBCHANNELS, RecordingRadio, macro_gain_db


def test_no_instant_is_over_the_limit_and_no_write_is_lost(tmp_path):
    audit = fault_run(tmp_path, agents=6, rounds=1, seed=1)
    assert (audit.instants_over_limit, audit.lost_writes, audit.orphans) == (0, 0, 0)
    assert audit.peak_of_limit > 0.9  # or staying under it would prove nothing
    assert min(audit.plans, audit.acknowledged_writes) > 5


def test_the_audit_sees_two_radios_overlap_but_not_one_past_its_deadline(tmp_path):
    for cell, deadline_s in (("lapsed", 0), ("first", 1e12), ("second", 1e12)):
        power_dbm = (-102 - macro_gain_db(cell)).tolist()
        RecordingRadio(cell, tmp_path).write(deadline_s, [None] * SUBCHANNELS, power_dbm)
    assert peaks_of_limit(tmp_path).round(2).tolist() == [0, 0.63, 1.26]
