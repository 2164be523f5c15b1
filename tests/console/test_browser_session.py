"""Signing in, choosing a network, and staying truthful as the service changes or goes away."""

import json
import signal

from playwright.sync_api import expect

from tests.console.networks import campus, crowd, every_state, publish
from tests.support.documents import NetworkApi, config, settings
from tests.support.processes import Server

VERDICT = "#macro-card .verdict"
REPORTED = "Safe on reported gains"


def test_the_links_token_leaves_the_address_and_history_and_lasts_until_sign_out(console, network):
    publish(network, campus())
    page = console.open(network.name).page
    expect(console(VERDICT)).to_have_text(REPORTED)
    assert page.url == f"{console.url}/#network={network.name}"
    history = page.context.new_cdp_session(page).send("Page.getNavigationHistory")["entries"]
    assert [entry["url"] for entry in history if console.token in entry["url"]] == []
    assert page.evaluate("[localStorage.length, document.cookie]") == [0, ""]

    page.reload()
    expect(console(VERDICT)).to_have_text(REPORTED)
    console.button("Sign out").click()
    expect(console("#token")).to_be_focused()
    expect(console("#dashboard")).to_be_hidden()
    assert page.evaluate("sessionStorage.length") == 0


def test_a_refused_token_is_explained_and_the_right_one_gets_in(console, network):
    publish(network, campus())
    console.expected_errors = ["401"]
    console.visit(f"#network={network.name}")
    for token, message in (("naïve token", "printable ASCII"), (network.token("gate"), "refused this token")):
        console("#token").fill(token)
        console("#token").press("Enter")
        expect(console("#token-error")).to_contain_text(message)
    console("#token").fill(f" {console.token} ")
    console.button("Sign in").click()
    expect(console(VERDICT)).to_have_text(REPORTED)


def test_the_verdict_follows_grants_and_not_the_plan(console, network):
    publish(network, campus())
    grants = {cell: network.settle(cell) for cell in ("atrium", "gate", "lobby")}
    console.open(network.name)
    expect(console(VERDICT)).to_have_text(REPORTED)
    expect(console("#rollout-card .verdict")).to_have_text("3 of 4 settled")

    network.change(macro_limit_dbm=-110)
    expect(console(VERDICT)).to_have_text("Over its limit")
    expect(console("#macro-card")).to_contain_text(f"{-network.status()['reserved_headroom_db']:.2f} dB over")
    for cell, grant in grants.items():
        network.heartbeat(cell, network.heartbeat(cell, grant))
    expect(console(VERDICT)).to_have_text(f"{REPORTED}, with cuts")
    network.change(macro_limit_dbm=None)
    expect(console(VERDICT)).to_have_text("No limit set")


def test_the_macros_own_word_is_told_from_the_cells(console, network):
    publish(network, campus())
    network.report("gate", macro_gain_db=-80)
    console.open(network.name)
    expect(console("#macro-card")).to_contain_text("The macro does not report")
    expect(console("#macro-card")).to_contain_text("users' gains to the macro, so uplinks can break the limit")
    network.call("POST", "/macro/reports", {"interference_dbm": [-104, -102]})
    expect(console(VERDICT)).to_have_text("Confirmed by the macro")
    network.call("POST", "/macro/reports", {"interference_dbm": [-104, -97]})
    expect(console(VERDICT)).to_have_text("Over its limit")
    expect(console("#macro-card")).to_contain_text("The macro heard 3.00 dB over its limit")
    expect(console("#alerts")).to_contain_text("Macro over limit")


def test_offline_disabled_and_idle_cells_are_shown_as_such(console, network):
    every_state(network)
    console.open(network.name)
    expect(console("#cells tbody th")).to_have_text(["gone", "live", "empty", "parked"])
    expect(console("#cells tbody td:nth-child(2)")).to_contain_text(["offline", "settled", "idle", "disabled"])
    expect(console("#short-card .verdict")).not_to_contain_text("are short")
    expect(console("#plan-card .verdict")).to_have_text(f"{network.status()['on_air_bps'] / 1e6:.3g} Mbit/s on the air")
    for panel, name, words in (("#rollout-card", "empty", "no users"), ("#alerts", "gone", "its radio is off")):
        console(panel).get_by_role("link", name=name).click()
        expect(console("#detail .why")).to_contain_text(words)
        expect(console("#detail [data-action=trial]")).to_have_count(0)


def test_a_link_to_a_cell_outlasts_signing_in_and_the_address_follows_the_choice(console, network):
    publish(network, campus())
    console.visit(f"#network={network.name}&cell=lobby")
    for token in ("not a token", console.token):
        console("#token").fill(token)
        console("#token").press("Enter")
    expect(console("#detail-title")).to_have_text("Cell lobby")
    (link := console("#cells").get_by_role("link", name="shed")).click()
    expect(console.page).to_have_url(f"{console.url}/#network={network.name}&cell=shed")
    assert console.page.url.endswith(link.get_attribute("href"))
    console.page.reload()
    expect(console("#detail-title")).to_have_text("Cell shed")


def test_from_no_network_to_a_service_that_hangs_and_comes_back(console, tmp_path):
    with Server(tmp_path, "--no-worker", token="base64+token/with=signs-0123456789") as own:
        console.url, console.token, console.expected_errors = own.url, own.token, ["404"]
        console.open()
        expect(console("#vacant h2")).to_have_text("No network yet")

        first, second = NetworkApi(own.http, "first"), NetworkApi(own.http, "second")
        first.load(campus())
        expect(console("#plan-card .verdict")).to_have_text("No plan yet")
        expect(console("#alerts")).to_contain_text("No planner is running")
        expect(console("#cells tbody tr")).to_have_count(4)

        own.popen.send_signal(signal.SIGSTOP)
        expect(console(VERDICT)).to_have_text("Unknown")
        expect(console("#alerts")).to_contain_text("unreachable")
        own.popen.send_signal(signal.SIGCONT)
        second.call("PUT", "", settings(macro_limit_dbm=None))
        expect(console(VERDICT)).to_have_text(REPORTED)

        first.call("DELETE")
        expect(console("#vacant h2")).to_have_text("There is no network “first”")
        console("#network").select_option("second")
        expect(console(VERDICT)).to_have_text("No limit set")
        expect(console("#page-range")).to_have_text("This network has no cells yet.")
        assert console.page.url.endswith("#network=second")
        console.page.goto("about:blank")


def test_a_live_update_keeps_focus_scroll_page_and_a_half_filled_form(console, network):
    publish(network, crowd(25))
    console.open(network.name)
    expect(console("#detail-title")).to_have_text("Cell c24")
    console.field("min_uplink_bps").fill("12.")
    console.button("Next").click()
    link = console("#cells").get_by_role("link", name="c12", exact=True)
    link.focus()
    top = console("#cells").bounding_box()["y"]
    assert console.page.evaluate("scrollY") > 0

    network.report("c0", gain_db=-100)  # now the worst, so every row moves down by one
    network.plan()
    expect(console("#cells tbody th").first).to_have_text("c15")
    expect(console("#history .readout")).to_contain_text("Plan 2")
    expect(link).to_be_focused()
    expect(console.field("min_uplink_bps")).to_have_value("12.")
    expect(console("#detail-title")).to_have_text("Cell c24")
    assert abs(console("#cells").bounding_box()["y"] - top) < 1


def test_only_the_status_is_polled_and_not_while_the_tab_is_hidden(console, network):
    publish(network, campus())
    console.open(network.name)
    expect(console("#detail-title")).to_have_text("Cell gate")
    console.polls()
    assert sum(url.endswith("/plans/latest") for url in console.requests) == 1

    # A headless tab is never hidden, so the test says that it is.
    hide = """(value) => {
        Object.defineProperty(document, "hidden", { value, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
    }"""
    console.page.evaluate(hide, True)
    expect(console(VERDICT)).to_have_text("Unknown")
    console.page.wait_for_timeout(300)
    asked = sum(url.endswith("/status") for url in console.requests)
    console.page.wait_for_timeout(1500)
    assert sum(url.endswith("/status") for url in console.requests) == asked
    console.page.evaluate(hide, False)
    expect(console(VERDICT)).to_have_text(REPORTED)


def test_a_stale_cell_and_a_failed_replan_are_shown_and_the_servers_text_stays_text(console, network):
    publish(network, campus())
    network.call("PUT", "/cells/attic", config())
    reason = "<img src=x onerror=alert(1)> & <b>overran</b>"
    status = network.status()
    status["last_replan"] |= {"outcome": "failed", "reason": reason}
    status["alerts"] = [{"kind": "planning_failed", "detail": reason, "cells": ["gate"]}]
    console.page.route("**/status", lambda route: route.fulfill(body=json.dumps(status)))
    console.open(network.name)
    expect(console("#alerts")).to_have_text(f"Planning failed. {reason}. Cell: gate.")
    expect(console("#plan-card")).to_contain_text(reason)
    expect(console("main img, main b")).to_have_count(0)
    console("#rollout-card").get_by_role("link", name="attic").click()
    expect(console("#detail")).to_contain_text("It has never reported")
