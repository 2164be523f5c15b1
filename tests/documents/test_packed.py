"""The packed form loses nothing, and what earlier releases packed still opens."""

import io
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densecell.documents import sizes
from densecell.documents.packed.inputs import Inputs
from densecell.documents.packed.report import (
    pack_report,
    report_has_traffic,
    report_json,
    report_rows_db,
    report_size,
    report_users,
    with_macro_gain,
)
from densecell.documents.packed.stacked import StackedReports
from densecell.documents.snapshots.findings import findings
from densecell_client import Report, Snapshot
from densecell_client.messages.fields import MAX_CELLS
from tests.support import documents

SUBCHANNELS = 3
IDS = st.sampled_from(["b", "c.1", "0"])
RATES = st.floats(0, 1e15)
DEMAND = {"uplink_demand_bps": RATES, "downlink_demand_bps": RATES}
POWERS = st.lists(st.none() | st.floats(-400, 70), min_size=SUBCHANNELS, max_size=SUBCHANNELS)
quick = settings(derandomize=True, deadline=None, database=None, max_examples=60)


@st.composite
def reports(draw):
    number = draw(st.sampled_from([st.floats(-250, 0), st.integers(-25_000, 0).map(lambda steps: steps / 100)]))
    spectrum = number | st.lists(number, min_size=SUBCHANNELS, max_size=SUBCHANNELS)
    users = st.integers(1, 1000)
    group = st.fixed_dictionaries(
        {"gain_db": number},
        optional=DEMAND | {"users": users, "background_dbm": number, "neighbor_gain_db": st.dictionaries(IDS, number)},
    )
    required = dict.fromkeys(("gain_db", "self_interference_db", "macro_gain_db"), spectrum)
    optional = DEMAND | {"background_dbm": spectrum, "neighbor_gain_db": st.dictionaries(IDS, spectrum)}
    optional |= {"users": users, "knows_user_gains": st.booleans(), "uplink_bps": RATES, "downlink_bps": RATES}
    optional |= {"user_groups": st.lists(group, max_size=3)}
    assert {*required, *optional} == set(Report.model_fields)
    return Report.model_validate(draw(st.fixed_dictionaries(required, optional=optional)))


def through_the_store(snapshot):
    inputs = Inputs.from_snapshot(snapshot)
    assert Inputs.from_bytes(inputs.to_bytes()) == inputs
    return Snapshot.model_validate_json(b"".join(inputs.snapshot_json()))


def snapshot_of(*cells):
    document = documents.snapshot("axyz"[: len(cells)], subchannels=SUBCHANNELS)
    return Snapshot.model_validate(
        document | {"cells": [old | new for old, new in zip(document["cells"], cells, strict=True)]}
    )


def demand_bps(holder):
    return [math.inf if rate is None else rate for rate in (holder.uplink_demand_bps, holder.downlink_demand_bps)]


@quick
@given(reports())
def test_packing_a_report_loses_nothing(report):
    assert through_the_store(snapshot_of({"report": report})).cells[0].report == report

    packed = pack_report(report)
    neighbors, rows_db = report_rows_db(packed, SUBCHANNELS)
    background = -np.inf if report.background_dbm is None else report.background_dbm
    spectra = [report.gain_db, report.self_interference_db, report.macro_gain_db, background]
    spectra += [report.neighbor_gain_db[neighbor] for neighbor in neighbors]
    assert rows_db.tolist() == [np.broadcast_to(spectrum, SUBCHANNELS).tolist() for spectrum in spectra]
    assert report_size(packed) == len(spectra) + len(report.user_groups)
    assert report_has_traffic(packed) == (bool(report.user_groups) or min(demand_bps(report)) < math.inf)

    raised = Report.model_validate_json(report_json(with_macro_gain(packed, np.full(SUBCHANNELS, 1e-9))))
    assert raised == report.model_copy(update={"macro_gain_db": [-90.0] * SUBCHANNELS})


@settings(quick, max_examples=30)
@given(st.lists(reports(), max_size=3))
def test_stacked_reports_have_each_ones_demand_and_groups(listed):
    stacked = StackedReports(list(map(pack_report, listed)), SUBCHANNELS)
    assert stacked.demand_bps.T.tolist() == list(map(demand_bps, listed))
    assert stacked.spectra.tolist() == [4 + len(report.neighbor_gain_db) for report in listed]
    groups, expected = stacked.groups, [group for report in listed for group in report.user_groups]
    assert groups.report.tolist() == [index for index, report in enumerate(listed) for _ in report.user_groups]
    assert (groups.demand_bps.shape, groups.neighbor_gain_db.shape) == ((2, len(expected)), (len(expected), 8))
    for at, group in enumerate(expected):
        assert (groups.users[at], groups.gain_db[at]) == (group.users, group.gain_db)
        np.testing.assert_equal(groups.background_dbm[at], np.array(group.background_dbm, dtype=float))
        assert groups.demand_bps[:, at].tolist() == demand_bps(group)
        assert groups.neighbors[at] == list(group.neighbor_gain_db)
        assert groups.neighbor_gain_db[at].tolist() == [*group.neighbor_gain_db.values(), *[-math.inf] * 8][:8]


@settings(quick, max_examples=30)
@given(POWERS, POWERS)
def test_the_powers_that_a_plan_started_from_are_kept_exactly(uplink, downlink):
    both = {"last_uplink_dbm": uplink, "last_downlink_dbm": downlink}
    snapshot = snapshot_of(both, {}, {"last_downlink_dbm": downlink})
    first, second, third = through_the_store(snapshot).cells
    assert [first, second] == snapshot.cells[:2]
    assert (third.last_uplink_dbm, third.last_downlink_dbm) == ([None] * SUBCHANNELS, downlink)
    packed_dbm = np.frombuffer(Inputs.from_snapshot(snapshot).cells[0].last_dbm, "<f8").tolist()
    assert packed_dbm == [-math.inf if dbm is None else dbm for dbm in uplink + downlink]


@pytest.mark.parametrize(
    ("tail", "facts"),
    [
        (b"", {}),
        (b"|3|0", {"users": 3}),
        (b"||1", {"knows_user_gains": True}),
        (b"|0|1", {"users": 0, "knows_user_gains": True}),
    ],
)
def test_a_report_that_an_earlier_release_packed_opens(tail, facts):
    packed = bytes.fromhex("0200050002 0101020001 90e8 08d5 14d3 b0d2 c0e0") + b"b" + tail
    expected = Report(**documents.report(macro_gain_db=[-115, -116], neighbor_gain_db={"b": -80}, **facts))
    assert Report.model_validate_json(report_json(packed)) == expected
    assert report_users(packed) == (expected.users, expected.knows_user_gains)
    assert StackedReports([packed, pack_report(expected)], 2).users == [expected.users] * 2
    assert not report_has_traffic(packed)


@pytest.mark.parametrize(
    ("group", "kinds"),
    [
        ({"neighbor_gain_db": {"x": -70, "far": -190}}, []),
        ({"neighbor_gain_db": {"x": -3}}, ["implausible_report"]),
        ({"neighbor_gain_db": {"stranger": -90}}, ["unknown_neighbor"]),
        ({"neighbor_gain_db": {"stranger": -90}, "background_dbm": -70}, []),
    ],
)
def test_the_neighbours_of_groups_are_checked_like_the_cells_own(group, kinds):
    snapshot = snapshot_of({"report": documents.report(user_groups=[{"gain_db": -60} | group])}, {})
    found = findings(Inputs.from_snapshot(snapshot))
    assert [(alert.kind, alert.cells) for alert in found] == [(kind, ["a"]) for kind in kinds]


def test_the_limits_on_parts_leave_room_for_the_most_groups_in_the_most_cells():
    def heard(count):
        return {f"n{index}": -80 for index in range(count)}

    rates = dict.fromkeys(DEMAND, 1)
    group = rates | {"users": 1, "gain_db": -60, "background_dbm": -99, "neighbor_gain_db": heard(8)}
    report = documents.report(user_groups=[group] * 16, neighbor_gain_db=heard(512), users=16, **rates)
    assert sizes.measure(io.BytesIO(json.dumps(report).encode()), sizes.report_limits(1))
    cell = snapshot_of({"report": report, "last_uplink_dbm": [0] * 3, "last_downlink_dbm": [0] * 3}).cells[0]
    text, limits = cell.model_dump_json(), sizes.SNAPSHOT
    for marks, most in {"{": limits.objects, "{[": limits.containers, ":": limits.keys, ",": limits.values}.items():
        assert MAX_CELLS * sum(map(text.count, marks)) < most, marks
