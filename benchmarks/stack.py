"""Maintenance and faults on the compose stack, audited by the radios' logs: `python -m benchmarks.stack [WORD...]`.

Exits 1 if the macro limit was broken, a write was lost, or a cell went dark where none may.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.integration.engine import why_no_containers
from tests.integration.stack_faults import FAULTS, released_rig, todays_rig, upgrade


def run(words):
    for open_rig, faults in ((todays_rig, FAULTS), (released_rig, [upgrade])):
        if chosen := [fault for fault in faults if not words or any(word in fault.__name__ for word in words)]:
            with tempfile.TemporaryDirectory() as folder, open_rig(Path(folder)) as rig:
                yield from map(rig.strike, chosen)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the faults whose names hold one of these")
    options = parser.parse_args()
    if reason := why_no_containers():
        sys.exit(f"This needs containers, but {reason}.")
    print(f"{'fault':44}{'took, s':>8}{'peak of limit':>15}{'dark, s':>9}{'lost writes':>13}")
    passed = []
    for outcome in run(options.words):
        passed.append(outcome.passed)
        figures = f"{outcome.seconds:8.0f}{outcome.peak_of_limit:15.4f}{outcome.dark_s:9.1f}{outcome.lost_writes:13}"
        print(f"{outcome.fault:44}{figures}{'' if outcome.passed else '  FAILED'}", flush=True)
    sys.exit(not (passed and all(passed)))
