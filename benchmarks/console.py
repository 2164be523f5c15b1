"""How the console's responsiveness grows with the network, in a real Chromium against a real service.

Run from the repository's root: python -m benchmarks.console [--sites FILE]
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable

from playwright.sync_api import Browser, expect

import densecell_emulator
from densecell_client.messages import Snapshot
from tests.console.browser import Console, chromium
from tests.support.documents import NetworkApi
from tests.support.processes import Server

REPEATS = 5


def measure(browser: Browser, server: Server, name: str, snapshot: Snapshot) -> dict[str, float]:
    """Milliseconds of the page's main thread, which is what delays a click, until each result is painted."""
    network = NetworkApi(server.http, name)
    network.load(snapshot.model_dump() | {"network": snapshot.network.model_dump() | {"replan_interval_s": None}})
    network.plan()
    console = Console(browser, server.url, server.token, height=1700)  # tall, so that every chart is painted
    devtools = console.page.context.new_cdp_session(console.page)
    devtools.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy_ms() -> float:
        metrics = devtools.send("Performance.getMetrics")["metrics"]
        return 1e3 * next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

    def cost_ms(act: Callable[[int], object]) -> float:
        costs_ms = []
        for repeat in range(REPEATS):
            before_ms = busy_ms()
            act(repeat)
            console.painted()
            costs_ms.append(busy_ms() - before_ms)
        return statistics.median(costs_ms)

    def replan(_: int) -> None:
        with console.page.expect_response("**/plans/latest"):
            version = network.plan()["version"]
        expect(console("#history .readout")).to_contain_text(f"Plan {version} ")

    started_s = time.perf_counter()
    console.open(name)
    console("#detail .why").wait_for()
    console.painted()
    figures = {"open the page, wall clock": 1e3 * (time.perf_counter() - started_s)}
    for what, act in {
        "choose a cell": lambda _: console("#heat canvas").press("ArrowDown"),
        "zoom the map": lambda repeat: console("#map canvas").press("+-"[repeat % 2]),
        "search the table": lambda repeat: console("#search").fill(["1", ""][(repeat + REPEATS) % 2]),
        "sort the table": lambda _: console("#cells thead button").first.press("Enter"),
        "two idle seconds": lambda _: console.page.wait_for_timeout(2000),
        "take in a new plan": replan,
    }.items():
        figures[what] = cost_ms(act)
    console.close()
    assert not console.errors, console.errors
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", help="also measure this site list")
    snapshots = [densecell_emulator.scenario(cells=cells) for cells in (200, 2000)]
    if sites := parser.parse_args().sites:
        snapshots.append(densecell_emulator.scenario(sites=sites))
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server, chromium() as browser:
        columns = [measure(browser, server, f"net-{index}", snapshot) for index, snapshot in enumerate(snapshots)]
    print("| ms |", " | ".join(f"{len(snapshot.cells):,} cells" for snapshot in snapshots), "|")
    print("| --- " * (1 + len(columns)) + "|")
    for what, first_ms in columns[0].items():
        rest = (f"{column[what]:,.0f} ({column[what] / first_ms:.1f}x)" for column in columns[1:])
        print(f"| {what} | {first_ms:,.0f} |", " | ".join(rest), "|")


if __name__ == "__main__":
    main()
