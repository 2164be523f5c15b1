"""The work of one turn, from what was read to what to write. Only solver processes import this: it loads numba."""

import time
from dataclasses import replace
from datetime import UTC, datetime

from pydantic_core import to_json

from densecell.control import steadiness, worth
from densecell.control.memory import LastPlan, brought_up_to, own_plan
from densecell.control.what_if import change_between, changed_inputs
from densecell.documents.packed.inputs import Inputs
from densecell.documents.snapshots.findings import findings
from densecell.planning.always_on import comes_back
from densecell.solving.assessment import faults
from densecell.solving.plan import Solved, assess_powers, make_plan, solved
from densecell.solving.problem import starting_from
from densecell.store.publication import Publication, Published, pack_targets
from densecell.store.reading import Reading
from densecell.store.status import ALERTS
from densecell.store.turns import Answer, Decision, PlannerRequest
from densecell_client.messages import WhatIf, WhatIfResult
from densecell_client.messages.replies import Replan


class _Turn:
    def __init__(self, reading: Reading) -> None:
        self.reading, self._started_s = reading, time.monotonic()
        self.memory = brought_up_to(reading)
        self.inputs, self.problem = self.memory.built.inputs, self.memory.problem()

    def _now(self) -> datetime:
        """By the store's time of day, like every time that is shown."""
        return datetime.fromtimestamp(self.reading.wall_ms / 1000 + time.monotonic() - self._started_s, UTC)

    def start_from(self, last: LastPlan) -> None:
        """A plan for traffic builds on the one in force, so its snapshot must carry that."""
        same_cells = [cell.id for cell in last.inputs.cells] == [cell.id for cell in self.inputs.cells]
        if same_cells and last.power_mw is not None and worth.plans_for_traffic(self.inputs) and self.problem.demand:
            self.inputs, self.problem = starting_from(self.inputs, self.problem, last.power_mw)

    def hold(self, reason: str, rejected: Solved | None = None) -> Decision:
        solve_s = rejected.solve_s if rejected else None
        return Decision(Replan(outcome="held", reason=reason, at=self._now()), solve_s=solve_s)

    def publish(self, reason: str, found: Solved | None = None) -> Decision:
        found, cells = found or solved(self.inputs, self.problem, for_a_plan=True), self.inputs.cells
        draft, now, version = found.draft(), self._now(), self.reading.version + 1
        summary, document = draft.published(version, now, reason)
        targets = pack_targets(
            [cell.id for cell in cells],
            found.power_mw,
            found.assessment.interference_mw,
            self.problem.macro_gain,  # a reading's cells are by id, like a problem's
            [cell.config for cell in cells],
            found.assessment.rate_bps.sum(axis=0),
        )
        publication = Publication(version, summary, document, self.inputs.to_bytes(), targets)
        self.memory.planned = summary, LastPlan(self.inputs, found.power_mw)
        return Decision(Replan(outcome="published", reason=reason, at=now), publication, solve_s=found.solve_s)


def _replan(turn: _Turn, last: LastPlan | None) -> Decision:
    inputs = turn.inputs
    if last is None:
        return turn.publish("the first plan") if inputs.cells else turn.hold("no cell has a fresh report")
    planned = last.inputs
    turn.start_from(last)
    if reason := steadiness.why_outdated(planned, inputs):
        return turn.publish(reason)
    if (power_mw := last.power_mw) is None:
        return turn.publish("cells lost their place in the last plan, through a change that has since been undone")
    if broken := faults(inputs, turn.problem, power_mw):  # a reading's cells are by id, like a problem's
        return turn.publish(f"under fresh reports the last plan breaks a limit: {broken[0]}")
    if steadiness.within_margin(planned, inputs):
        return turn.hold("no report has moved by more than macro_margin_db")
    found = solved(turn.inputs, turn.problem)
    if (back := comes_back(turn.problem, power_mw, found.power_mw)).any():
        return turn.publish(f"there is room again for cell '{inputs.cells[back.argmax()].id}'", found)
    old = assess_powers(inputs, power_mw, turn.problem)
    verdict, unrest = worth.weigh(planned, inputs, power_mw, old, found.assessment, turn.reading.unrest)
    if not verdict.publish:
        return turn.hold(verdict.reason, found)
    return replace(turn.publish(verdict.reason, found), unrest=unrest)


def _try_out(inputs: Inputs, what_if: WhatIf) -> Decision:
    plan = make_plan(changed_inputs(inputs, what_if))
    # Against a fresh solve and not the published plan, or drift since then would be credited to the change.
    result = WhatIfResult(plan=plan, change=change_between(make_plan(inputs), plan))
    return Decision(answer=Answer("done", to_json(result)))


def decide(reading: Reading, request: PlannerRequest | None, published: Published | None) -> Decision:
    """An automatic replan needs `published`, if there is a plan. Where plans are on request, it only looks."""
    if published is None:
        return _decide(reading, request, None)
    power_mw = published.power_mw(reading.settings.subchannels)
    return _decide(reading, request, LastPlan(Inputs.from_bytes(published.inputs), power_mw))


def replan_own(reading: Reading, summary: bytes) -> Decision | None:
    """An automatic replan, if this process still knows the latest plan."""
    last = own_plan(reading.network, summary)
    return _decide(reading, None, last) if last else None


def _decide(reading: Reading, request: PlannerRequest | None, last: LastPlan | None) -> Decision:
    if request is not None and request.what_if is not None:
        return _try_out(reading.inputs(including=frozenset(request.what_if.cells)), request.what_if)
    if request is None and reading.settings.replan_interval_s is None:
        noticed = findings(reading.inputs(), [cell.decode() for cell in reading.configs])
        return Decision(findings=ALERTS.dump_json(noticed))
    turn = _Turn(reading)
    decision = _replan(turn, last) if request is None else turn.publish("the operator asked for it")
    return replace(decision, findings=ALERTS.dump_json(turn.memory.alerts))
