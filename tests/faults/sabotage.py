"""Makes real solver processes misbehave for chosen networks, through a `sitecustomize` on their path."""

from tests.support.processes import import_path

# A network asks for its fault with its lease, which no solver reads.
RAISES, HANGS, ILLEGAL, CRASHES, KILLS_ITS_WORKER, WAITS = range(101, 107)

_HOOK = """
import os, signal, sys, time
from pathlib import Path

if "_serve(" in " ".join(sys.orig_argv):
    from densecell.solving import plan

    folder, honest_plan, honest_solve = Path(__file__).parent, plan.solved, plan.solve

    def too_loud(*arguments):
        outcome = honest_solve(*arguments)
        outcome.power_mw[...] *= 2
        return outcome

    def solved(inputs, problem=None, **more):
        fault = inputs.network.lease_s
        with (folder / f"solves-{fault:.0f}").open("a") as log:
            print(os.getppid(), file=log)
        if fault == 101:
            raise ZeroDivisionError("sabotage")
        if fault == 104:
            os.abort()
        if fault == 105:
            os.kill(os.getppid(), signal.SIGKILL)
        while fault in (102, 105) or (fault == 106 and not (folder / "go").exists()):
            time.sleep(0.02)
        if fault == 103:
            plan.solve = too_loud
        try:
            return honest_plan(inputs, problem, **more)
        finally:
            plan.solve = honest_solve

    plan.solved = solved
"""


class Sabotage:
    def __init__(self, folder):
        self.folder = folder / "sabotage"
        self.folder.mkdir()
        (self.folder / "sitecustomize.py").write_text(_HOOK)
        self.env = import_path(self.folder)

    def solves(self, fault):
        """The process id of the worker, for each solve that was started with this fault."""
        log = self.folder / f"solves-{fault}"
        return [int(pid) for pid in log.read_text().split()] if log.exists() else []

    def let_go(self):
        (self.folder / "go").touch()
