"""`limited_by` and `worst_neighbor`, on networks built to have one cause each."""

import pytest

from tests.planning.networks import SOLVERS, cell, document, plan_of

pytestmark = pytest.mark.parametrize("solver", SOLVERS)


def trio(limit=None, coupling=-150, **fields):
    """Cell a, with faint neighbours unless `coupling` (to c) is given, and 70 dB of SNR unless `fields` spoil it."""
    cells = cell("a", {"b": coupling - 25, "c": coupling}, **fields), cell("b"), cell("c")
    return document(*cells, macro_limit_dbm=limit)


ONE_CAUSE = [
    ("macro_limit", trio(limit=-120)),
    ("macro_limit", trio(limit=-120, duplex="half")),
    ("macro_limit", trio(limit=[-120, -120, -120, None], blocked_subchannels=[3])),
    ("macro_limit", trio(limit=-130, macro_gain_db=-50)),  # so close to the macro that it gets nothing
    ("power_budget", trio(max_downlink_dbm=-10, max_uplink_dbm=-10)),
    ("power_budget", trio(max_downlink_dbm=-10, max_uplink_dbm=None)),
    ("power_budget", trio(limit=-120, max_downlink_dbm=-10, max_uplink_dbm=-10, macro_gain_db=-150)),
    ("power_budget", trio(blocked_subchannels=[0, 1, 2, 3])),
    ("self_interference", trio(self_interference_db=-90)),
    ("self_interference", trio(self_interference_db=-62)),  # joint sends one way, and so has none
    ("noise", trio(gain_db=-118)),
    ("noise", trio(gain_db=-200, background_dbm=-95)),  # it would be hopeless without the background too
    ("background", trio(background_dbm=-45)),
    ("background", trio(background_dbm=-65)),  # 19 dB are left, of 59
    ("background", trio(background_dbm=-45, limit=-120)),
    ("background", trio(background_dbm=-35, coupling=-80)),
    ("power_budget", trio(max_downlink_dbm=-10, max_uplink_dbm=-10, background_dbm=-100)),
    ("shape", trio(max_subchannel_dbm=-20)),
    ("shape", trio(limit=-120, min_subchannel_dbm=0)),  # its least power alone would break the limit
    ("shape", trio(limit=[-125, None, None, None], downlink_shape="carrier", max_uplink_dbm=None)),
    ("macro_limit", trio(limit=-120, downlink_shape="carrier")),
    ("idle", trio(users=0, self_interference_db=-62)),
    ("idle", trio(gain_db=-250)),
    ("disabled", trio(enabled=False, users=0)),
    ("noise", trio(gain_db=-200, limit=-120)),
    ("neighbors", trio(coupling=-95)),
    ("neighbors", trio(coupling=-95, limit=-100)),
    ("neighbors", trio(coupling=-55, gain_db=[-50, -50, -70, -70])),  # they share out the band, and so hear nothing
    ("neighbors", trio(coupling=-55, gain_db=-75)),  # it gets no subchannel
]


@pytest.mark.parametrize(("cause", "snapshot"), ONE_CAUSE)
def test_the_one_cause_is_named(solver, cause, snapshot):
    first = plan_of(snapshot, solver=solver).cells[0]
    assert first.limited_by == cause
    if cause == "neighbors":
        assert first.worst_neighbor == "c"


@pytest.mark.parametrize("settings", [{"limit": -120}, {"self_interference_db": -90}, {"coupling": -95}, {}])
def test_easing_the_named_cause_helps_the_cell_most(solver, settings):
    base = {"limit": -60, "self_interference_db": -140, "coupling": -150, "max_downlink_dbm": 20, "max_uplink_dbm": 15}
    base |= settings
    easings = {
        "macro_limit": {"limit": 10},
        "self_interference": {"self_interference_db": -10},
        "neighbors": {"coupling": -10},
        "power_budget": {"max_downlink_dbm": 10, "max_uplink_dbm": 10},
    }

    def first(change):
        snapshot = trio(**{name: db + change.get(name, 0) for name, db in base.items()})
        for other in snapshot["cells"]:  # one cell's larger budget would just drown out its neighbours
            other["config"] = snapshot["cells"][0]["config"]
        return plan_of(snapshot, solver=solver).cells[0]

    eased = {cause: first(change) for cause, change in easings.items()}
    assert first({}).limited_by == max(eased, key=lambda cause: eased[cause].uplink_bps + eased[cause].downlink_bps)


def test_a_drowned_cell_gains_most_from_less_background(solver):
    def first(background_dbm=-60, **fields):
        return plan_of(trio(limit=-105, background_dbm=background_dbm, **fields), solver=solver).cells[0]

    assert first().limited_by == "background"
    more_budget = first(max_downlink_dbm=30, max_uplink_dbm=25)
    assert first(-70).downlink_bps > 1.5 * more_budget.downlink_bps


def test_a_cell_at_the_highest_rate_is_not_sent_after_more_power(solver):
    def first(**fields):
        return plan_of(trio(**fields), solver=solver, link_model="lte").cells[0]

    assert first().limited_by == "link_model"
    assert first(max_downlink_dbm=30).downlink_bps == pytest.approx(first().downlink_bps, rel=1e-3)
    assert first(max_downlink_dbm=-30, max_uplink_dbm=-25).limited_by in ("power_budget", "noise")


def test_the_worst_neighbor_is_the_costliest_and_not_the_closest(solver):
    faint = {"max_downlink_dbm": -30, "max_uplink_dbm": None}
    plan = plan_of(
        document(
            cell("a", {"close": -95, "loud": -105}), cell("close", {"a": -150}, **faint), cell("loud"), cell("far")
        ),
        solver=solver,
    )
    assert [each.worst_neighbor for each in plan.cells] == ["loud", "a", "a", None]
