"""Solvers that installed packages offer by name. Importing this does not load numba."""

from importlib.metadata import EntryPoint, entry_points

from densecell.documents.packed.inputs import Inputs
from densecell.solving.own_solver import OwnSolver, UserSolver, adapt
from densecell_client.errors import InvalidInputError

GROUP = "densecell.solvers"


def installed() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


def _entry_point(name: str, field: str) -> EntryPoint:
    found = {point.value: point for point in entry_points(group=GROUP, name=name)}
    if not found:
        others = f"these are: {', '.join(names)}" if (names := installed()) else "none is"
        raise InvalidInputError(
            f"no solver named {name[:64]!a} is installed; {others}. A package offers one in the entry-point group "
            f"{GROUP}",
            field,
        )
    if len(found) > 1:
        raise InvalidInputError(f"'{name}' is offered twice, as {' and '.join(sorted(found))}; uninstall one", field)
    return found.popitem()[1]


def check_installed(name: str | None, field: str = "solver_plugin") -> None:
    """Refuse a name that no installed package offers. None passes, and no plugin's code runs."""
    if name is not None:
        _entry_point(name, field)


def function(name: str) -> UserSolver:
    point = _entry_point(name, "solver_plugin")
    try:
        solver: UserSolver = point.load()
    except Exception as error:  # importing another's package can raise anything
        reason = f"'{name}' ({point.value}) cannot be loaded: {type(error).__name__}: {error}"
        raise InvalidInputError(reason, "solver_plugin") from error
    if not callable(solver):
        raise InvalidInputError(f"'{name}' ({point.value}) is not a function", "solver_plugin")
    return solver


def load(name: str, inputs: Inputs) -> tuple[str, OwnSolver]:
    """The plugin's name, and the plugin as a solver for the problem that is built from `inputs`."""
    return name, adapt(name, function(name), inputs)
