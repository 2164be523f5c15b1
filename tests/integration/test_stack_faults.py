"""A short run of `benchmarks.stack`."""

import sys

import pytest

from tests.integration import stack_faults
from tests.integration.audit import dark_s, shares_of_limit
from tests.integration.engine import composes, why_no_containers


def need_containers(with_proxy=False):
    if sys.platform != "linux":
        pytest.skip("the audit needs containers that share the host's clock")
    if reason := why_no_containers(with_proxy):
        pytest.skip(f"needs containers, but {reason}")


def sending(at_s, until_s, downlink_dbm):
    return {"at_s": at_s, "until_s": until_s, "uplink_dbm": [None] * 4, "downlink_dbm": [downlink_dbm] * 4}


def test_the_audit_sees_an_overlap_a_tighter_limit_and_a_dark_spell():
    first, second = [sending(1, 5, 13), sending(7, 20, 13)], [sending(4, 20, 13), sending(6, 0, None)]
    shares = {at_s: round(share, 2) for at_s, share in shares_of_limit([first, second], [(0, -100), (9, -103)])}
    assert shares == {0: 0, 1: 0.63, 4: 1.26, 6: 0, 7: 0.63, 9: 1.26}
    assert (dark_s(first, 2, 10), dark_s(first, 7, 10), dark_s(second, 4, 10)) == (2, 0, 4)


@pytest.mark.slow
@pytest.mark.timeout(1800)  # the first run builds the images
def test_the_limit_holds_and_no_cell_goes_dark_through_maintenance_and_faults(tmp_path):
    need_containers()
    # The journey uses the first Compose. Twice the default lease leaves room for the other tests' load.
    with stack_faults.todays_rig(tmp_path, composes()[-1], steady_lease_s=60) as rig:
        for fault in (
            stack_faults.cut_an_agent_off_while_the_limit_tightens,
            stack_faults.change_the_redis_password,
            stack_faults.end_the_stores_file_in_zeros,
        ):
            outcome = rig.strike(fault)
            assert outcome.passed, outcome
            assert outcome.peak_of_limit > 0.9  # or staying under it would prove nothing
