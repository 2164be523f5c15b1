"""A plan's headline figures."""

from densecell_client.messages import Plan, PlanSummary


def cells_meeting_minimum(plan: Plan) -> int:
    return sum(cell.meets_minimum for cell in plan.cells)


def macro_headroom_db(plan: Plan) -> float | None:
    return min((use.headroom_db for use in plan.macro_use if use.headroom_db is not None), default=None)


def summarise(plan: Plan, reason: str) -> PlanSummary:
    assert plan.version is not None
    assert plan.created_at is not None
    return PlanSummary(
        version=plan.version,
        created_at=plan.created_at,
        reason=reason,
        solver=plan.solver,
        solve_s=plan.solve_s,
        sum_rate_bps=plan.sum_rate_bps,
        upper_bound_bps=plan.upper_bound_bps,
        cells=len(plan.cells),
        cells_meeting_minimum=cells_meeting_minimum(plan),
        macro_headroom_db=macro_headroom_db(plan),
    )
