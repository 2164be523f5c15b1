"""A user's solver: what it sees, and what it may return."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from densecell.documents.packed.inputs import Inputs
from densecell.planning.problem import DOWN, UP, Floats, Problem
from densecell.solving.problem import problem_indices
from densecell.solving.view import ProblemView
from densecell_client.errors import InvalidInputError

UserSolver: TypeAlias = Callable[[ProblemView], object]
OwnSolver: TypeAlias = Callable[[Problem], Floats]  # gives [direction, cell, subchannel] in the Problem's order

_DIRECTIONS = {"uplink_mw": UP, "downlink_mw": DOWN}


def _one_direction(given: ArrayLike, name: str, cells: int, subchannels: int) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:
        raise InvalidInputError("its rows differ in length", name) from None
    if values.dtype.kind not in "iuf":
        raise InvalidInputError(f"must hold real numbers, in milliwatts, not {values.dtype.name}; off is 0", name)
    # Broadcasting would take one power for each cell as one for each subchannel, whenever the counts are equal.
    if values.shape != (cells, subchannels) and (values.shape, subchannels) != ((cells,), 1):
        raise InvalidInputError(f"has shape {values.shape}, but [cell, subchannel] is {(cells, subchannels)}", name)
    return values.reshape(cells, subchannels).astype(float)


def power_array(given: Mapping[str, ArrayLike | None], cells: int, subchannels: int) -> Floats:
    """[direction, cell, subchannel] from `downlink_mw` and `uplink_mw`. A direction that is left out is off."""
    power_mw = np.zeros((2, cells, subchannels))
    for name, values in given.items():
        if name not in _DIRECTIONS:
            raise InvalidInputError(f"{name!r} is neither 'downlink_mw' nor 'uplink_mw'")
        if values is not None:
            power_mw[_DIRECTIONS[name]] = _one_direction(values, name, cells, subchannels)
    return power_mw


def _by_direction(result: object) -> Mapping[str, ArrayLike | None]:
    if result is None:
        raise InvalidInputError("it returned None")
    if isinstance(result, Mapping):
        return result
    if hasattr(result, "downlink_mw"):
        return {name: getattr(result, name, None) for name in _DIRECTIONS}
    return {"downlink_mw": result}  # type: ignore[dict-item]


def adapt(name: str, solver: UserSolver, inputs: Inputs) -> OwnSolver:
    """The user's solver, which works in the snapshot's order of cells, as one that works in the Problem's."""

    def solve(problem: Problem) -> Floats:
        result = solver(ProblemView(inputs, problem))
        try:
            given_mw = power_array(_by_direction(result), len(inputs.cells), problem.subchannels)
        except InvalidInputError as error:
            raise InvalidInputError(
                f"the {name} solver's result is unusable: {error}. Return the downlink's milliwatts as "
                "[cell, subchannel], or {'downlink_mw': ..., 'uplink_mw': ...}"
            ) from None
        return np.ascontiguousarray(given_mw[:, np.argsort(problem_indices(inputs))])

    return solve
