"""Why a cell is short, and what a change would give it."""

import re

import pytest
from playwright.sync_api import expect

from tests.console.networks import campus, cell, network_of, part, publish

UNITS = {"bit/s": 1, "kbit/s": 1e3, "Mbit/s": 1e6}


def rates_in(locator):
    text = locator.inner_text().replace("\N{MINUS SIGN}", "-")
    return [float(number) * UNITS[unit] for number, unit in re.findall(r"([-+]?[\d.]+)\s(\w?bit/s)", text)]


def sent_by(console, label):
    """The body of the what-if that a button sends."""
    with console.page.expect_response("**/what-if") as reply:
        console.button(label).click()
    assert reply.value.ok
    expect(console("#trial .outcome")).to_be_visible()
    return reply.value.request.post_data_json


def test_the_worst_cell_its_cause_and_3_db_more_are_one_click_away(console, network):
    before = publish(network, campus())
    console.open(network.name)
    expect(console("#short-card .verdict")).to_have_text("2 of 4 cells are short")
    expect(console("#short-card")).to_contain_text("the macro limit (1), the power budget (1)")
    expect(console("#detail-title")).to_have_text("Cell gate")
    expect(console("#detail .why")).to_contain_text("Short of its minimum because of the macro limit")
    expect(console("#detail .why")).to_contain_text("50 m from the macro")

    assert sent_by(console, "Try 3 dB more macro limit") == {"network": {"macro_limit_dbm": -97}, "cells": {}}
    expect(console("#trial h3")).to_contain_text("Cell gate gains")
    expect(console("#trial h3")).to_be_in_viewport()
    assert network.status()["plan"]["version"] == 1

    after = publish(network, campus(macro_limit_dbm=-97))  # what really comes of it
    for row, old, new in (
        ("Downlink", part(before, "gate")["downlink_bps"], part(after, "gate")["downlink_bps"]),
        ("Sum rate", before["sum_rate_bps"], after["sum_rate_bps"]),
    ):
        shown = rates_in(console("#trial tbody tr").filter(has_text=row))
        assert shown == pytest.approx([old, new, new - old], rel=0.005)

    console("#cells").get_by_role("link", name="shed").click()
    expect(console("#trial h3")).to_have_text("Cell shed keeps its rate")


def test_each_cause_is_explained_and_offers_its_own_what_if(console, network):
    clear = {"macro_gain_db": -160, "self_interference_db": -160}
    cells = [
        cell("budget", own={"max_uplink_dbm": None}, **clear),
        cell("echo", **clear | {"self_interference_db": -70}),
        cell("faint", gain_db=-135, **clear),
        cell("loud", **clear),
        cell("victim.1", neighbor_gain_db={"loud": -85}, **clear),
    ]
    publish(network, network_of(cells))
    console.open(network.name)
    for name, words, label, changes in (
        ("budget", "its whole downlink budget", "Try 3 dB more budget", {"budget": {"max_downlink_dbm": 33}}),
        ("echo", "leaks into its receiver", "Try half duplex", {"echo": {"duplex": "half"}}),
        ("faint", "noise floor", "Try 3 dB more budget", {"faint": {"max_downlink_dbm": 33, "max_uplink_dbm": 28}}),
        (
            "victim.1",
            "worst is loud",
            "Try 3 dB less from loud",
            {"loud": {"max_downlink_dbm": 27, "max_uplink_dbm": 22}},
        ),
    ):
        console("#cells").get_by_role("link", name=name, exact=True).click()
        expect(console("#detail .why")).to_contain_text(words)
        assert sent_by(console, label) == {"network": {}, "cells": changes}
    expect(console("#trial h3")).to_contain_text("Cell victim.1 gains")
    console("#detail .why").get_by_role("link", name="loud").click()
    expect(console("#trial h3")).to_contain_text("Cell loud loses")


def test_a_drowned_cell_is_told_so_and_offered_no_more_budget(console, network):
    publish(network, network_of([cell("drowned", background_dbm=-30, macro_gain_db=-160)]))
    console.open(network.name)
    expect(console("#detail .why")).to_contain_text("Limited by the macro's signal")
    expect(console("#detail [data-action=trial]")).to_have_count(0)

    console.field("link_model").select_option("nr")
    assert sent_by(console, "Run what-if")["network"] == {"link_model": "nr"}
    expect(console("#trial h3")).to_contain_text("Cell drowned loses")


def test_the_form_sends_lists_nulls_zeros_and_megabits(console, network):
    publish(network, campus(macro_limit_dbm=[-100, None]))
    console.open(network.name)
    expect(console.field("cell")).to_have_value("gate")
    for mode, text, limit in (("shift", "-2.5", [-102.5, None]), ("set", "[none, -90]", [None, -90]), ("set", "0", 0)):
        console.field("limit_mode").select_option(mode)
        console.field("macro_limit_dbm").fill(text)
        assert sent_by(console, "Run what-if")["network"] == {"macro_limit_dbm": limit}

    console.field("limit_mode").select_option("none")
    console.field("solver").select_option("joint")
    console.field("objective").select_option("proportional_fair")
    for name, text in (("max_uplink_dbm", "none"), ("min_downlink_bps", "1.5"), ("min_uplink_bps", "0")):
        console.field(name).fill(text)
    assert sent_by(console, "Run what-if") == {
        "network": {"macro_limit_dbm": None, "solver": "joint", "objective": "proportional_fair"},
        "cells": {"gate": {"max_uplink_dbm": None, "min_downlink_bps": 1.5e6, "min_uplink_bps": 0}},
    }
    expect(console("#trial")).to_contain_text("It would meet its minimum")
    console.field("min_downlink_bps").fill("0")
    sent_by(console, "Run what-if")
    expect(console("#trial")).to_contain_text("It would be limited by")


def test_an_error_appears_at_its_field_and_what_was_typed_stays(console, network):
    publish(network, campus(macro_limit_dbm=None))
    console.expected_errors = ["422"]
    console.open(network.name)
    expect(console.field("cell")).to_have_value("gate")
    console.button("Run what-if").click()
    expect(console("#what-if-error")).to_have_text("Fill in at least one field.")
    for mode, typed, field, words in (
        ("shift", {"macro_limit_dbm": "3"}, "macro_limit_dbm", "no limit to change"),
        ("shift", {"max_downlink_dbm": "3,5"}, "max_downlink_dbm", "not a number"),
        ("shift", {"max_uplink_dbm": "500"}, "max_uplink_dbm", "70"),
        ("shift", {"cell": "no.such", "max_uplink_dbm": "5"}, "cell", "fresh report"),
        ("set", {"macro_limit_dbm": "-90 -90 -90"}, "macro_limit_dbm", "has 2 subchannels"),
        ("set", {"macro_limit_dbm": "-90 900"}, "macro_limit_dbm", "70"),
    ):
        console.button("Clear").click()
        console.field("limit_mode").select_option(mode)
        for name, text in typed.items():
            console.field(name).fill(text)
        console.button("Run what-if").click()
        expect(console.field(field)).to_have_accessible_description(re.compile(words))
        expect(console.field(field)).to_be_focused()
        expect(console.field(field)).to_have_value(typed[field])
