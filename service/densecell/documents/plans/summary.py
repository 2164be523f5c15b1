"""A plan's headline figures."""

from densecell_client.messages import Plan


def cells_meeting_minimum(plan: Plan) -> int:
    return sum(cell.meets_minimum for cell in plan.cells)


def macro_headroom_db(plan: Plan) -> float | None:
    return min((use.headroom_db for use in plan.macro_use if use.headroom_db is not None), default=None)
