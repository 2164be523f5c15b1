"""The long fault run: `python -m benchmarks.faults`. Exits 1 if the macro limit was ever broken or a write lost."""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.faults.fault_run import fault_run

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=5, help="each has every kind of fault")
    parser.add_argument("--replicated", action="store_true", help="failovers, late reports, faulty cells and clones")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        audit = fault_run(Path(folder), options.agents, options.rounds, options.seed, options.replicated)
    for name, value in vars(audit).items():
        print(f"{name:22}{value}")
    sys.exit(bool(audit.instants_over_limit or audit.lost_writes or audit.orphans or audit.failures))
