"""The table, the charts and the download, by pointer and by keyboard."""

import re

import pytest
from playwright.sync_api import expect

from tests.console.networks import campus, cell, crowd, network_of, part, publish

TITLE = "#detail-title"
VIRIDIS_ENDS = [[68, 1, 84], [253, 231, 37]]


def colour_at(console, panel, across, down):
    console.painted()
    read = """(canvas, [across, down]) =>
        [...canvas.getContext("2d").getImageData(canvas.width * across, canvas.height * down, 1, 1).data].slice(0, 3)"""
    return console(f"{panel} canvas").evaluate(read, [across, down])


def test_the_table_searches_filters_sorts_and_pages(console, network):
    publish(network, crowd(25))
    network.settle("c3")
    console.open(network.name)
    ids = console("#cells tbody th")
    expect(ids).to_have_text([f"c{n}" for n in range(24, 14, -1)])
    console("#cells thead").get_by_role("button", name="Cell").click()
    console.button("Next").click()
    console.button("Next").click()
    expect(ids).to_have_text([f"c{n}" for n in range(20, 25)])
    console("#search").fill(" C2")
    expect(ids).to_have_text(["c2", "c20", "c21", "c22", "c23", "c24"])
    console("#show").select_option("short")
    expect(console("#page-range")).to_have_text("No cell matches.")
    console("#rollout-card").get_by_role("button", name="24 cells").click()
    expect(console("#page-range")).to_have_text("1 to 10 of 24")
    expect(ids.nth(3)).to_have_text("c4")


def test_everything_works_by_keyboard_and_has_a_name(console, network):
    plan = publish(network, campus(macro_limit_dbm=[-100, -103]))
    page = console.open(network.name).page
    expect(console(TITLE)).to_have_text("Cell gate")
    stops = []
    while not stops or stops[-1] != "history":
        page.keyboard.press("Tab")
        expect(console(":focus")).to_have_accessible_name(re.compile(r"\w"))
        stops.append(page.evaluate("document.activeElement.closest('.panel')?.id"))
        assert len(stops) < 80
    assert {"short-card", "detail", "what-if", "map", "macro", "cells", "heat"} < set(stops)

    console("#map canvas").press("ArrowRight")
    expect(console(TITLE)).to_have_text("Cell lobby")
    console("#macro canvas").press("ArrowRight")
    expect(console("#announcer")).to_contain_text("Subchannel 1: limit \N{MINUS SIGN}103.0 dBm")
    expect(console("#macro-use li a")).to_have_text([top["id"] for top in plan["macro_use"][1]["top_cells"]])
    console("#heat canvas").press("ArrowUp")
    expect(console("#announcer")).to_contain_text(
        f"atrium on subchannel 1: downlink {part(plan, 'atrium')['downlink_dbm'][1]:.1f}"
    )

    link = console("#cells").get_by_role("link", name="shed")
    link.press("Enter")
    expect(console(TITLE)).to_be_focused()
    page.keyboard.press("Escape")
    expect(link).to_be_focused()


def test_the_map_steps_through_a_shared_spot_and_counts_cells_with_no_position(console, network):
    cells = [cell("a", 100, 100), cell("b", 100, 100), cell("c", 200, 200), cell("lost", gain_db=-90)]
    publish(network, network_of(cells))
    console.open(network.name)
    expect(console("#map .readout")).to_contain_text("1 cell without a position")
    by_rate = console.drawing("#map")
    middle = console.point("#map", 0.495, 0.46)
    for name in "aba":
        console("#map canvas").click(position=middle)
        expect(console(TITLE)).to_have_text(f"Cell {name}")
    expect(console("#map .readout")).to_contain_text("2 cells share this spot")
    expect(console("#detail")).to_contain_text("On one spot with b")

    drawings = [by_rate, console.drawing("#map")]
    console("#map-colour").select_option("subchannel")
    drawings.append(console.drawing("#map"))
    console.button("Zoom in").click()
    drawings.append(console.drawing("#map"))
    start, end = console.point("#map", 0.5, 0.5), console.point("#map", 0.6, 0.6)
    console("#map canvas").drag_to(console("#map canvas"), source_position=start, target_position=end)
    drawings.append(console.drawing("#map"))
    assert len(set(drawings)) == 5
    console.button("Fit").click()
    assert console.drawing("#map") == drawings[2]


def test_the_heat_map_puts_each_power_in_its_place(console, network):
    cells = [
        cell("high", own={"max_downlink_dbm": 20, "blocked_subchannels": [0]}),
        cell("low", own={"max_downlink_dbm": 0, "blocked_subchannels": [1]}),
    ]
    publish(network, network_of(cells, macro_limit_dbm=None))
    console.open(network.name)
    expect(console(TITLE)).to_have_text("Cell low")
    expect(console("#map")).to_contain_text("No cell has a position")
    squares = [colour_at(console, "#heat", across, down) for down in (0.2, 0.7) for across in (0.3, 0.7)]
    expected = [VIRIDIS_ENDS[0], [255] * 3, [255] * 3, VIRIDIS_ENDS[1]]
    assert squares == [pytest.approx(colour, abs=4) for colour in expected]
    console.page.emulate_media(color_scheme="dark")
    expect(console("#heat")).to_have_css("background-color", "rgb(26, 34, 44)")
    assert colour_at(console, "#heat", 0.7, 0.2) == [26, 34, 44]  # what is off takes the panel's colour
    console("#heat canvas").click(position=console.point("#heat", 0.7, 0.7))
    expect(console("#heat .readout")).to_contain_text("high on subchannel 1: downlink 20.0 dBm")


@pytest.mark.parametrize("subchannels", [1, 512])
def test_a_phone_shows_any_number_of_subchannels_and_long_ids_without_sideways_scrolling(console, network, subchannels):
    publish(network, network_of([cell("W" * 64, 10, own={"min_uplink_bps": 1e9})], subchannels=subchannels))
    console.page.set_viewport_size({"width": 360, "height": 740})
    console.open(network.name)
    console("#detail [data-action=trial]").first.click()
    expect(console("#trial h3")).to_be_in_viewport()
    console("#headrooms summary").click()
    expect(console("#headrooms tbody tr")).to_have_count(subchannels)
    console("#macro input").fill("999")
    expect(console("#macro-use")).to_contain_text(f"Subchannel {subchannels - 1}:")
    console.painted()
    assert console.page.evaluate("document.documentElement.scrollWidth") == 360
    assert console("#cells .scroll").evaluate("(box) => box.scrollWidth <= box.clientWidth")


def test_the_download_is_the_apis_csv(console, network):
    publish(network, campus())
    console.open(network.name)
    with console.page.expect_download() as started:
        console.button("Download plan CSV").click()
    assert started.value.suggested_filename == f"{network.name}-plan-1.csv"
    served = network.http.get(f"{network.path}/plans/1", headers={"accept": "text/csv"})
    assert started.value.path().read_bytes() == served.content
    assert served.text.startswith("id,")
