"""No impossible value, in any field of a measurement or a report, goes without a word or is believed in silence."""

import dataclasses
import math

import numpy as np
import pytest
from pydantic import ValidationError

from densecell.documents.packed.inputs import Inputs
from densecell.documents.snapshots.findings import findings
from densecell_client import InvalidInputError, Measurement, Report, Snapshot
from densecell_client.agent.demand import Demand
from densecell_client.agent.statistics import Window
from densecell_client.channels import read_measurement
from densecell_client.messages.plausible import MEASURED, REPORTED
from densecell_client.messages.requests import UserGroup
from densecell_client.scheduling.rounds import Rounds
from densecell_client.screening import Screen
from tests.agent.test_statistics import grant
from tests.support import documents

GOOD = {
    "gain_db": [[-90.0, -91], [-95, -94]],
    "self_interference_db": [-120.0, -121],
    "macro_gain_db": [-120.0, -121],
    "noise_dbm": [-102.0, -102],
    "background_dbm": [-105.0, -106],
    "neighbor_gain_db": [-110.0, -111],
    "max_user_uplink_dbm": [23.0, 23],
    "user_macro_gain_db": [-125.0, -125],
    "user_interference_dbm": [-104.0, -103],
    "user_background_dbm": [-105.0, -106],
} | dict.fromkeys((name for name in MEASURED if name.endswith("_bps")), (2e6, 3e6))
NOT_A_LEVEL = [math.nan, None, math.inf, 127, 255, 95, 1e-10, -1]
BAD = {
    "db": [*NOT_A_LEVEL, 0, -5],
    "dbm": [*NOT_A_LEVEL, 0, -5],
    "bps": [math.nan, None, -1, -math.inf, 2**32 - 1, 1e15],
    "gain_db": [*NOT_A_LEVEL, 0, -5, -999, -32768],
    "macro_gain_db": [*NOT_A_LEVEL, 0, -999, -math.inf],
    "user_macro_gain_db": [*NOT_A_LEVEL, 0, -5, -999],
    "noise_dbm": [*NOT_A_LEVEL, 0, -174, -math.inf, -85],
    "max_user_uplink_dbm": [math.nan, None, 127, 255, 0, 0.2, -128],
}


class Cell:
    """An agent's steps, from a measurement to the report and the schedule."""

    def __init__(self, picks_users=True):
        self.screen, self.demand, self.window = Screen(), Demand(1), Window(4)
        self.rounds, self.screen.noise_dbm = Rounds(picks_users=picks_users), -102

    def measure(self, **changes):
        fields = GOOD | changes
        heard = fields["neighbor_gain_db"]
        fields["neighbor_gain_db"] = heard if isinstance(heard, dict) else {"next": heard}
        channels = read_measurement(Measurement(user_ids=["alice", "bob"], **fields), "lobby", self.screen)
        smoothed_bps = self.demand.smoothed(channels.user_ids, channels.user_demand_bps)
        self.window.add(channels := dataclasses.replace(channels, user_demand_bps=smoothed_bps))
        self.rounds.begin(channels)
        self.report = self.window.report(with_groups=True)
        granted = grant([15, 15], [20, 20]).model_copy(update={"link_model": "lte", "subchannel_hz": 2e6})
        self.schedule = self.rounds.schedule(granted, 0, np.array([-120.0]))
        return "; ".join(channels.left_out)


def doubts(report, **config):
    cell = {"id": "lobby", "config": documents.config(**config), "report": report}
    cells = [cell, {"id": "next", "config": documents.config(), "report": documents.report()}]
    snapshot = Snapshot.model_validate({"network": documents.settings(), "cells": cells})
    return " ".join(alert.detail for alert in findings(Inputs.from_snapshot(snapshot)))


def test_the_tables_and_these_tests_cover_every_field():
    assert set(MEASURED) == set(GOOD) == {field.name for field in dataclasses.fields(Measurement)} - {"user_ids"}
    assert set(REPORTED) == {*Report.model_fields, *UserGroup.model_fields} - {"knows_user_gains", "user_groups"}


@pytest.mark.parametrize("extent", ["one entry", "all"])
@pytest.mark.parametrize(
    ("field", "bad"), [(field, bad) for field in GOOD for bad in BAD.get(field, BAD[field.rpartition("_")[2]])]
)
def test_a_bad_reading_gets_a_word_and_one_alone_costs_no_service(field, bad, extent):
    cell, values = Cell(), np.array(GOOD[field], object)
    values[0 if extent == "one entry" else ...] = bad
    try:
        word = cell.measure(**{field: values.tolist()})
    except InvalidInputError as refusal:
        assert refusal.field == field  # noqa: PT017
        assert field == "macro_gain_db" or (extent == "all" and field in ("gain_db", "self_interference_db"))
        return
    if extent == "all" and not word:  # nothing stands out, so it is for the controller to doubt
        assert field.removeprefix("user_") in doubts(cell.report)
        return
    assert field in word
    assert "alice" not in word
    assert doubts(cell.report) == ""
    if field != "gain_db" or extent == "one entry":
        assert max(cell.schedule.downlink_dbm, key=lambda dbm: dbm or 0) > 10
        assert np.max(cell.report.gain_db) < -89
        assert cell.report.downlink_demand_bps is None or 2e6 < cell.report.downlink_demand_bps < 1e7
    if field == "user_macro_gain_db":
        assert "alice" not in [
            user for user, dbm in zip(cell.schedule.users, cell.schedule.uplink_dbm, strict=True) if dbm
        ]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"gain_db": [[-20, -127], [-128, -math.inf]]},
        {"self_interference_db": 0},
        {"neighbor_gain_db": [[-math.inf], [-999]], "background_dbm": -math.inf},
        {"macro_gain_db": -250, "user_macro_gain_db": [-math.inf, -300]},
        {"max_user_uplink_dbm": [math.inf, 100]},
        {"user_downlink_demand_bps": [math.inf, 0], "user_uplink_demand_bps": [0, 0]},
    ],
)
def test_what_can_be_true_passes_in_silence(changes):
    cell = Cell()
    assert [cell.measure(**changes) for _ in range(12)] == [""] * 12


@pytest.mark.parametrize("field", ["gain_db", "self_interference_db", "background_dbm", "neighbor_gain_db"])
def test_one_wild_measurement_does_not_reach_the_report_but_a_lasting_rise_does(field):
    def reported_db():
        value = getattr(cell.report, field)
        return np.max(value["next"] if isinstance(value, dict) else value)

    cell, risen = Cell(), {field: np.add(GOOD[field], 60)}
    cell.measure()
    before_db = reported_db()
    assert f"{field} rose" in cell.measure(**risen)
    assert reported_db() < before_db + 1
    assert cell.measure(**risen) == ""
    assert reported_db() > before_db + 50


def test_a_wild_macro_gain_is_believed_with_a_word():
    cell = Cell()
    cell.measure()
    assert "macro_gain_db rose" in cell.measure(macro_gain_db=-40)
    assert cell.report.macro_gain_db == -40


@pytest.mark.parametrize("field", [field for field in GOOD if field.endswith("_bps")])
@pytest.mark.parametrize(("unit", "word"), [(np.cumsum, "running counter"), (lambda bps: bps / 1e6, "Mbit/s")])
def test_a_rate_in_another_unit_is_ignored_with_a_word(field, unit, word):
    right, wrong, readings_bps = Cell(), Cell(), np.random.default_rng(0).exponential(5e6, 20)
    assert {right.measure(**{field: [bps, 0]}) for bps in readings_bps} == {""}
    assert word in [wrong.measure(**{field: [value, 0]}) for value in unit(readings_bps)][-1]
    assert getattr(wrong.report, field.removeprefix("user_")) is None


@pytest.mark.parametrize("name", ["02:00:00:00:00:01", 301, "", "x" * 500])
def test_a_neighbour_whose_name_is_no_id_counts_as_background(name):
    cell = Cell()
    word = cell.measure(neighbor_gain_db={name: -105, "next": -110}, background_dbm=-105)
    assert ("count as background" in word, repr(name)[:30] in word, len(word) < 200) == (True, True, True)
    assert (cell.report.neighbor_gain_db, cell.report.background_dbm) == ({"next": -110}, -101.99)
    assert cell.report.user_groups[0].background_dbm == -101.99
    assert None not in cell.schedule.downlink_dbm


def test_under_shared_a_user_whose_readings_are_nan_stops_all_uplink_with_a_word():
    cell = Cell(picks_users=False)
    word = cell.measure(gain_db=[[-90], [math.nan]], user_macro_gain_db=[-125, math.nan])
    assert (cell.schedule.uplink_dbm, cell.schedule.downlink_dbm) == ((None, None), (20, 20))
    assert "under `shared` no user does" in word


BAD_IN_A_REPORT = {
    "db": [math.nan, math.inf, 127, 255, 95, 1e-10, 0, -1, -3.01, -999],
    "dbm": [math.nan, math.inf, 127, 255, 1e-10, 0, -1, 20, -999],
    "bps": [math.nan, math.inf, -1, 2**32 - 1, 1e14],
    "users": [-1, 0.5, 65535, 2**32 - 1],
}


@pytest.mark.parametrize(
    ("model", "field", "bad"),
    [
        (model, field, bad)
        for model in (Report, UserGroup)
        for field in REPORTED
        for bad in BAD_IN_A_REPORT[field.rpartition("_")[2]]
        if field in model.model_fields
    ],
)
def test_a_bad_value_in_a_report_is_refused_or_named_in_an_alert(model, field, bad):
    changes = {field: {"next": bad} if field == "neighbor_gain_db" else bad}
    report = documents.report(**(changes if model is Report else {"user_groups": [{"gain_db": -60} | changes]}))
    try:
        word = doubts(report)
    except ValidationError as refusal:
        word = str(refusal)
    assert field in word


@pytest.mark.parametrize(
    ("changes", "config", "word"),
    [
        ({"gain_db": [-60, 0]}, {}, "gain_db above"),
        ({"gain_db": -12}, {}, "on every subchannel"),
        ({"gain_db": -250, "users": 3}, {}, "no power reaches"),
        ({"gain_db": -95, "background_dbm": -30}, {}, "no power reaches"),
        ({"users": 0, "downlink_demand_bps": 1e6}, {}, "demand with 0 users"),
        ({"downlink_bps": 5e10}, {}, "than the band can hold"),
        ({"gain_db": -250}, {}, None),
        ({"gain_db": [-7, -130], "users": 255}, {}, None),
        ({"self_interference_db": 0}, {"duplex": "half"}, None),
    ],
)
def test_a_report_is_judged_as_a_whole(changes, config, word):
    found = doubts(documents.report(**changes), **config)
    assert word in found if word else not found
