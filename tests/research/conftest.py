import sys

import pytest

from tests.support.processes import import_path

PLUGINS = """
def even(problem):
    print("a plugin may print")
    share = problem.usable / problem.usable.shape[1]
    power_mw = problem.max_downlink_mw[:, None] * share
    return power_mw / ((power_mw * problem.macro_gain).sum(axis=0) / problem.macro_limit_mw).clip(1)

def loud(problem):
    return 10 * problem.max_downlink_mw[:, None] * problem.usable
"""


@pytest.fixture(scope="module")
def plugins(tmp_path_factory):
    """A package laid out as pip would install it. Gives the variables that let a child process find it too."""
    folder = tmp_path_factory.mktemp("installed")
    (folder / "my_solvers.py").write_text(PLUGINS)
    (about := folder / "my_solvers-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: my-solvers\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        "[densecell.solvers]\neven = my_solvers:even\nloud = my_solvers:loud\nlost = my_solvers:gone\n"
    )
    sys.path.append(str(folder))
    yield import_path(folder)
    sys.path.remove(str(folder))
