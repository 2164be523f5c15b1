"""What a plan expects for its users, where reports give demand."""

from densecell_client.messages import Plan
from densecell_client.messages.arrays import rate_text


def traffic_text(plan: Plan) -> str:
    """Empty for a plan for full queues."""
    figures = (plan.typical_speed_bps, "for the typical user while it waits"), (plan.carried_bps, "carried in all")
    return ", ".join(f"{rate_text(rate_bps)} {words}" for rate_bps, words in figures if rate_bps is not None)
