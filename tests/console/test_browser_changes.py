"""Changing a network from the console: always after a preview, and never as a viewer."""

import re
import secrets
import shutil

import pytest
from playwright.sync_api import expect

from tests.console.networks import campus, publish
from tests.console.test_browser_what_if import rates_in
from tests.service.test_http import under_prefix  # noqa: F401

CHANGING = re.compile("^(Apply|Edit|Disable|Enable|Undo|Restore)")


def previewed(console, label):
    """The rows of the preview that a button opens."""
    console.button(label).first.click()
    expect(console("#review-apply")).to_be_enabled()
    return [re.sub(r"\s+", " ", row) for row in console("#review tbody tr").all_inner_texts()]


def apply(console):
    console.button("Apply").click()
    expect(console("#review")).to_be_hidden()


def test_a_what_if_is_applied_after_a_preview_and_undone_from_the_events(console, network):
    before = publish(network, campus())
    console.open(network.name)
    console.button("Try 3 dB more macro limit").click()
    assert previewed(console, "Apply…") == ["macro_limit_dbm \N{MINUS SIGN}100.0 dBm \N{MINUS SIGN}97.0 dBm"]
    expect(console("#review")).to_contain_text("lets the macro hear more")
    predicted = rates_in(console("#review li").filter(has_text="Sum rate"))
    assert network.get()["macro_limit_dbm"] == -100
    apply(console)
    assert network.get()["macro_limit_dbm"] == -97
    assert predicted == pytest.approx([network.plan()["sum_rate_bps"] - before["sum_rate_bps"]], rel=0.005)

    expect(console("#events li").first).to_contain_text(re.compile(r"operator.*100\.0.dBm → .97\.0"))
    previewed(console, "Undo…")
    apply(console)
    assert network.get()["macro_limit_dbm"] == -100


def test_a_cell_is_edited_disabled_and_enabled(console, network):
    publish(network, campus())
    console.expected_errors = ["409"]  # the subchannel that does not exist
    console.open(network.name)
    console.button("Edit…").click()
    blocked = console("#editor [name=blocked_subchannels]")
    console("#editor [name=min_uplink_bps]").fill("2.5")
    blocked.fill("7")
    console.button("Preview").click()
    expect(console("#editor-error")).to_contain_text("there is no subchannel 7")
    expect(blocked).to_be_focused()
    blocked.fill("1")
    network.call("PATCH", "/cells/gate", {"max_downlink_dbm": 21})  # a colleague's, while the form is open
    assert len(previewed(console, "Preview")) == 2
    apply(console)
    config = network.get("/cells/gate")
    assert (config["min_uplink_bps"], config["blocked_subchannels"], config["max_downlink_dbm"]) == (2.5e6, [1], 21)

    assert previewed(console, "Disable…") == ["gate enabled true false"]
    apply(console)
    expect(console("#detail .why")).to_contain_text("out of plans and off the air")
    assert "gate" not in [cell["id"] for cell in network.plan()["cells"]]
    previewed(console, "Enable…")
    apply(console)
    assert network.get("/cells/gate")["enabled"]


def test_a_restore_is_previewed_again_if_the_network_changes_meanwhile(console, network):
    publish(network, campus())
    network.change(solver="joint")
    network.plan()
    console.expected_errors = ["412"]
    console.open(network.name)
    assert previewed(console, "Restore…") == ["solver joint wadpa"]
    network.change(macro_margin_db=2)
    console.button("Apply").click()
    expect(console("#review-error")).to_contain_text("nothing was applied")
    expect(console("#review tbody tr")).to_have_count(2)
    assert network.get()["solver"] == "joint"
    apply(console)
    assert (network.get()["solver"], network.get()["macro_margin_db"]) == ("wadpa", 0)


@pytest.mark.skipif(not shutil.which("haproxy"), reason="needs haproxy")
def test_it_all_works_under_a_proxys_prefix(under_prefix, console, network):  # noqa: F811
    publish(network, campus())
    console.url = under_prefix.removesuffix("/")
    console.open(network.name)
    console("#cells").get_by_role("link", name="shed").click()
    expect(console.page).to_have_url(f"{under_prefix}#network={network.name}&cell=shed")
    previewed(console, "Disable…")
    apply(console)
    expect(console("#events li").first).to_contain_text("shed enabled: true → false")


def test_a_viewer_reads_events_and_tries_things_but_has_no_button_that_changes(console, network, server):
    publish(network, campus())
    for margin_db in range(1, 10):
        network.change(macro_margin_db=margin_db)
    name = f"viewer-{secrets.token_hex(4)}"
    console.token = server.http.post("/v1/tokens", json={"name": name, "role": "viewer"}).json()["token"]
    console.expected_errors = ["401"]
    console.open(network.name)
    expect(console("#who")).to_have_text(f"{name}, viewer")
    console.button("Try 3 dB more macro limit").click()
    expect(console("#trial .outcome")).to_be_visible()
    expect(console("#events li").first).to_contain_text("8 → 9")
    expect(console.page.get_by_role("button", name=CHANGING)).to_have_count(0)
    console.button("Older").click()
    expect(console("#events")).to_contain_text("0 → 1")

    server.http.delete(f"/v1/tokens/{name}").raise_for_status()
    expect(console("#token-error")).to_contain_text("revoked")
