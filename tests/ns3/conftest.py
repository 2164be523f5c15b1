import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def ns3():
    """The simulator, built by the rule that users run. Tests never install a package."""
    if not Path("/usr/include/ns3/lte-module.h").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the ns-3 bridge needs Debian's libns3-dev")
    subprocess.run(["make", "--silent", "build/ns3/lte_cells"], cwd=ROOT, check=True)
