"""The steps of the demo, and its summary."""

import asyncio
import dataclasses
import json
import os
import sys
import threading
import webbrowser
from dataclasses import dataclass

from densecell.supervision.fleet_run import connector, follow, macro_text, rate_text
from densecell.supervision.own_server import own_server
from densecell_client import Client, WhatIf
from densecell_emulator.fleet import Fleet, Observation
from densecell_emulator.registration import register
from densecell_emulator.world import World

_NETWORK = "demo"


@dataclass(frozen=True)
class _Comparison:
    """Both solvers on the latest reports."""

    cells_meeting_minimum: int
    joint_cells_meeting_minimum: int
    joint_planned_bps: float
    joint_gain: float  # as a fraction of wadpa's sum rate


async def _compare_with_joint(operator: Client) -> _Comparison:
    tried = await operator.what_if(_NETWORK, WhatIf(network={"solver": "joint"}))
    met, wadpa_bps = (
        sum(cell.meets_minimum for cell in tried.plan.cells),
        tried.plan.sum_rate_bps - tried.change.sum_rate_bps,
    )
    return _Comparison(
        cells_meeting_minimum=met - tried.change.cells_meeting_minimum,
        joint_cells_meeting_minimum=met,
        joint_planned_bps=tried.plan.sum_rate_bps,
        joint_gain=tried.change.sum_rate_bps / wadpa_bps if wadpa_bps else 0.0,
    )


def _table(seen: Observation, solvers: _Comparison) -> str:
    rows = {
        "Cells settled": f"{seen.cells_settled:,} of {seen.cells:,}",
        "Minimum rates met": f"{solvers.cells_meeting_minimum:,} of {seen.cells:,}",
        "Planned (wadpa)": rate_text(seen.planned_bps),
        "Delivered to users": rate_text(seen.delivered_bps),
        "Macro, worst instant": macro_text(seen.macro_interference_dbm, seen.macro_headroom_db),
        "With the joint solver": f"{rate_text(solvers.joint_planned_bps)} planned ({solvers.joint_gain:+.1%}), "
        f"{solvers.joint_cells_meeting_minimum:,} of {seen.cells:,} minimums met",
    }
    width = max(map(len, rows))
    return "\n".join(f"{name:<{width}}  {value}" for name, value in rows.items())


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _open_in_browser(link: str) -> None:
    """Only for a person at a desktop: elsewhere `webbrowser` would start a text browser in this terminal."""
    has_desktop = sys.platform == "darwin" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if has_desktop and sys.stderr.isatty():
        threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()


@dataclass
class Demo:
    world: World
    rounds: int
    as_json: bool
    keep: bool
    outcome: Observation | None = None  # once the summary is out

    async def work(self) -> None:
        _say("Starting the controller. The first start compiles the solvers, which can take a minute.")
        async with own_server() as server:
            connect = connector(self.world, server.url)
            async with connect(server.token) as operator:
                _say(f"Registering {len(self.world.ids):,} emulated cells and starting their agents.")
                await register(operator, _NETWORK, self.world)
                async with Fleet(operator, _NETWORK, self.world, connect) as fleet:
                    seen = await follow(fleet, self.rounds, sys.stderr)
                    link = f"{server.url}/#token={server.token}&network={_NETWORK}"
                    self._summarise(seen, await _compare_with_joint(operator), link)
                    if self.keep:
                        _open_in_browser(link)
                        _say("The controller and the cells keep running. Press Ctrl-C to stop them.")
                        await asyncio.Event().wait()

    def _summarise(self, seen: Observation, solvers: _Comparison, link: str) -> None:
        if self.as_json:
            summary = dataclasses.asdict(seen) | dataclasses.asdict(solvers)
            print(json.dumps(summary | ({"console_url": link} if self.keep else {})), flush=True)
        else:
            _say("")
            print(_table(seen, solvers) + (f"\n\nConsole: {link}" if self.keep else ""), flush=True)
        self.outcome = seen
