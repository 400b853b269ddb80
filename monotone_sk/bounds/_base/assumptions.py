"""Say what a bound assumes about the sign of the effect, in one sentence that a paper can quote."""

from __future__ import annotations

from typing import Any

from .requirements import direction_of


def assumption_of(bound: Any) -> str:
    """The sentence for a bound with checked parameters."""
    direction, max_harmed = direction_of(bound), getattr(bound, "max_harmed", 0)
    side = "higher" if direction.mirrors_outcomes else "lower"
    world = f"with {'everybody' if direction.swaps_arms else 'nobody'} treated"
    arm, other = direction.reference_arm, "untreated" if direction.swaps_arms else "treated"

    if bound.assumption == "aggregate":
        whose = f"{arm} units' total"
        if bound.missing in ("unaffected", "monotone"):
            whose = f"total of the {arm} units that have an outcome"
        return (
            f"The {whose} is no {side} than it would have been {world}, though single units may "
            "move either way."
        )
    if bound.assumption == "untreated":
        few = f"At most {max_harmed:,} {arm} unit{'s have' if max_harmed != 1 else ' has'}"
        who = few if max_harmed else f"No {arm} unit has"
        return (
            f"{who} a {side} outcome than {'they' if max_harmed > 1 else 'it'} would have had "
            f"{world}, while the {other} units may respond in any way."
        )
    harm = "lowers" if direction.effect == "increase" else "raises"
    if max_harmed:
        return (
            f"Treatment {harm} few outcomes, directly or through others: at most {max_harmed:,} "
            f"unit{'s have' if max_harmed != 1 else ' has'} a {side} outcome than {world}."
        )
    return (
        f"Treatment never {harm} an outcome, directly or through others: no unit's outcome "
        f"is {side} than it would have been {world}."
    )
