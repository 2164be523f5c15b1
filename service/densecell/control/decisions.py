"""The work of one turn, from what was read to what to write. Only solver processes import this: it loads numba."""

import time
from datetime import UTC, datetime

from pydantic_core import to_json

from densecell.control import steadiness
from densecell.control.what_if import change_between, changed_inputs
from densecell.documents.findings import findings
from densecell.documents.packed import Inputs
from densecell.documents.summary import summarise
from densecell.solving.plan import assess, make_plan
from densecell.solving.problem import build_problem, linear
from densecell.store.publication import Publication, pack_targets
from densecell.store.reading import Reading
from densecell.store.status import ALERTS
from densecell.store.turns import Answer, Outcome, PlannerRequest
from densecell_client.messages import Plan, WhatIf, WhatIfResult
from densecell_client.messages.replies import Replan


class _Turn:
    def __init__(self, reading: Reading) -> None:
        self.reading, self._started_s = reading, time.monotonic()
        self.inputs = reading.inputs()
        self.problem = build_problem(self.inputs)
        self._findings = ALERTS.dump_json(findings(self.inputs, [cell.decode() for cell in reading.configs]))

    def _now(self) -> datetime:
        """By the store's clock, which plan ages are counted on."""
        return datetime.fromtimestamp(self.reading.now_ms / 1000 + time.monotonic() - self._started_s, UTC)

    def hold(self, reason: str, rejected: Plan | None = None) -> Outcome:
        solve_s = rejected.solve_s if rejected else None
        return Outcome(Replan(outcome="held", reason=reason, at=self._now()), solve_s=solve_s, findings=self._findings)

    def publish(self, reason: str, plan: Plan | None = None) -> Outcome:
        plan = plan or make_plan(self.inputs, self.problem)
        cells, assessment = self.inputs.cells, assess(self.inputs, plan, self.problem)
        power_mw = linear([[cell.uplink_dbm for cell in plan.cells], [cell.downlink_dbm for cell in plan.cells]])
        targets = pack_targets(
            [cell.id for cell in cells],
            power_mw.reshape(2, len(cells), self.inputs.network.subchannels),
            assessment.interference_mw,
            self.problem.macro_gain,
            [cell.config.wideband_control for cell in cells],
            assessment.rate_bps.sum(axis=0),
        )
        now, version = self._now(), self.reading.version + 1
        plan = plan.model_copy(update={"version": version, "created_at": now})
        publication = Publication(
            version=version,
            summary=to_json(summarise(plan, reason)),
            document=to_json(plan),
            inputs=self.inputs.to_bytes(),
            targets=targets,
        )
        return Outcome(
            Replan(outcome="published", reason=reason, at=now),
            publication,
            solve_s=plan.solve_s,
            findings=self._findings,
        )


def _replan(turn: _Turn, published: tuple[bytes, bytes] | None) -> Outcome:
    inputs = turn.inputs
    if published is None:
        return turn.publish("the first plan") if inputs.cells else turn.hold("no cell has a fresh report")
    planned = Inputs.from_bytes(published[1])
    if reason := steadiness.why_outdated(planned, inputs):
        return turn.publish(reason)
    if turn.reading.placed < len(planned.cells):
        return turn.publish("cells lost their place in the last plan, through a change that has since been undone")
    old = assess(inputs, Plan.model_validate_json(published[0]), turn.problem)
    if old.violations:
        return turn.publish(f"under fresh reports the last plan breaks a limit: {old.violations[0]}")
    if steadiness.within_margin(planned, inputs):
        return turn.hold("no report has moved by more than macro_margin_db")
    plan = make_plan(inputs, turn.problem)
    new = assess(inputs, plan, turn.problem)
    verdict = steadiness.compare(inputs.network, old.rate_bps, new.rate_bps, new.minimum_bps)
    return turn.publish(verdict.reason, plan) if verdict.publish else turn.hold(verdict.reason, plan)


def _try_out(inputs: Inputs, what_if: WhatIf) -> Outcome:
    plan = make_plan(changed_inputs(inputs, what_if))
    # Against a fresh solve and not the published plan, or drift since then would be credited to the change.
    result = WhatIfResult(plan=plan, change=change_between(make_plan(inputs), plan))
    return Outcome(answer=Answer("done", to_json(result)))


def decide(reading: Reading, request: PlannerRequest | None, published: tuple[bytes, bytes] | None) -> Outcome:
    """`published` is the latest plan's document and packed snapshot, which an automatic replan needs."""
    if request is None:
        return _replan(_Turn(reading), published)
    if request.what_if is not None:
        return _try_out(reading.inputs(including=frozenset(request.what_if.cells)), request.what_if)
    return _Turn(reading).publish("the operator asked for it")
