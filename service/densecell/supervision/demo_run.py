"""The steps of the demo, and its summary."""

import asyncio
import dataclasses
import json
import os
import sys
import threading
import webbrowser
from dataclasses import dataclass

from densecell.supervision.fleet_run import connector, follow
from densecell.supervision.own_server import own_server
from densecell.supervision.wording import planned_text, summary
from densecell_client import Client, Network, Plan, WhatIf
from densecell_client.messages import WhatIfResult
from densecell_emulator.fleet import Fleet
from densecell_emulator.outcomes import Observation
from densecell_emulator.registration import register
from densecell_emulator.snapshots import Choices, network_settings, with_choices
from densecell_emulator.traced import AnyWorld

_NETWORK = "demo"
_FIRST_FIGURES = "delivered_bps", "macro_interference_dbm", "macro_headroom_db", "typical_user_bps", "served_share"


@dataclass(frozen=True)
class _Comparison:
    """The solvers on the latest reports."""

    cells_meeting_minimum: int  # under the network's own solver
    joint_cells_meeting_minimum: int
    joint_planned_bps: float
    joint_gain: float  # as a fraction of wadpa's sum rate


def _met(plan: Plan) -> int:
    return sum(cell.meets_minimum for cell in plan.cells)


async def _compare_solvers(operator: Client, settings: Network) -> _Comparison:
    async def trying(solver: str) -> WhatIfResult:
        return await operator.what_if(_NETWORK, WhatIf(network={"solver": solver}))

    joint = await trying("joint")
    wadpa_bps = joint.plan.sum_rate_bps - joint.change.sum_rate_bps
    if settings.solver != "wadpa":
        wadpa_bps = (await trying("wadpa")).plan.sum_rate_bps
    return _Comparison(
        cells_meeting_minimum=_met(joint.plan) - joint.change.cells_meeting_minimum,
        joint_cells_meeting_minimum=_met(joint.plan),
        joint_planned_bps=joint.plan.sum_rate_bps,
        joint_gain=joint.plan.sum_rate_bps / wadpa_bps - 1 if wadpa_bps else 0.0,
    )


def _table(seen: Observation, solvers: _Comparison, settings: Network, has_minimums: bool) -> str:
    rows = {"Cells settled": f"{seen.cells_settled:,} of {seen.cells:,}"}
    if has_minimums:
        rows["Minimum rates met"] = f"{solvers.cells_meeting_minimum:,} of {seen.cells:,}"
    if settings.solver != "joint" and seen.ours.handovers_per_user_minute is None:  # a sum rate is for full queues
        against = "" if settings.solver == "wadpa" else " on wadpa"
        met = f", {solvers.joint_cells_meeting_minimum:,} of {seen.cells:,} minimums met" if has_minimums else ""
        planned = planned_text(solvers.joint_planned_bps)
        rows["With the joint solver"] = f"{planned} planned ({solvers.joint_gain:+.1%}{against}){met}"
    return summary(seen, settings, rows)


def _document(seen: Observation, solvers: _Comparison, link: str | None) -> dict[str, object]:
    """Keys keep their order from release to release, so newer ones come last."""
    document = dataclasses.asdict(seen)
    ours, alone = document.pop("ours"), document.pop("equal_shares")
    document |= {name: ours[name] for name in _FIRST_FIGURES} | dataclasses.asdict(solvers)
    return document | ({"console_url": link} if link else {}) | dict(ours, equal_shares=alone)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _open_in_browser(link: str) -> None:
    """Only for a person at a desktop: elsewhere `webbrowser` would start a text browser in this terminal."""
    has_desktop = sys.platform == "darwin" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if has_desktop and sys.stderr.isatty():
        threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()


@dataclass
class Demo:
    world: AnyWorld
    rounds: int
    as_json: bool
    keep: bool
    choices: Choices
    port: int = 0
    outcome: Observation | None = None  # once the summary is out

    async def work(self) -> None:
        settings = with_choices(network_settings(self.world), self.choices)
        _say("Starting the controller. The first start compiles the solvers, which can take a minute.")
        async with own_server(self.port) as server:
            connect = connector(self.world, server.url)
            async with connect(server.token) as operator:
                _say(f"Registering {len(self.world.ids):,} emulated cells and starting their agents.")
                await register(operator, _NETWORK, self.world, choices=self.choices)
                async with Fleet(operator, _NETWORK, self.world, connect) as fleet:
                    seen = await follow(fleet, self.rounds, sys.stderr)
                    link = f"{server.url}/#token={server.token}&network={_NETWORK}"
                    self._summarise(seen, await _compare_solvers(operator, settings), settings, link)
                    if self.keep:
                        _open_in_browser(link)
                        _say("The controller and the cells keep running. Press Ctrl-C to stop them.")
                        await asyncio.Event().wait()

    def _summarise(self, seen: Observation, solvers: _Comparison, settings: Network, link: str) -> None:
        if self.as_json:
            print(json.dumps(_document(seen, solvers, link if self.keep else None)), flush=True)
        else:
            _say("")
            text = _table(seen, solvers, settings, has_minimums=self.world.parameters.min_downlink_bps > 0)
            print(text + (f"\n\nConsole: {link}" if self.keep else ""), flush=True)
        self.outcome = seen
