"""The solvers against each other and against the baselines: plan quality, speed, and growth with size.

    python -m benchmarks.solvers [quality] [speed] [shapes] [scale] [traffic]

Prints Markdown tables. Times are the best of several runs, on one thread except for WMMSE's BLAS calls. `shapes`,
`scale` and `traffic` count CPU time and run their cases by turns, so that their ratios hold on a busy machine too.
"""

import argparse
import itertools
import math
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from densecell.documents.packed.inputs import CellInput, Inputs
from densecell.documents.packed.report import pack_report
from densecell.planning.bound import relax
from densecell.planning.checker import violations
from densecell.planning.problem import Floats, Problem, Traffic
from densecell.planning.rates import Outcome, evaluate
from densecell.planning.solve import Objective, Solver, solve
from densecell.solving.baselines import dense_gains, equal_power, wmmse
from densecell.solving.plan import make_plan, warm_up
from densecell.solving.problem import build_problem
from densecell_client import CellConfig, Network, Report
from densecell_emulator import scenario

CELLS, RADIUS_M, SEEDS = 400, 500.0, 3
PRESET = None  # as minimums: keep the preset's own
MINIMUMS_BPS = {"none": (0, 0), "the preset's": PRESET, "too high for most": (6e8, 1.2e9), "out of reach": (1e11, 1e11)}
QUALITY_CASES = [
    ("urban, 400 cells, no minimums", "urban", 400, (0, 0)),
    ("urban, 400 cells, 50 and 100 Mbit/s", "urban", 400, PRESET),
    ("dense, 200 cells, 200 and 400 Mbit/s", "dense", 200, (2e8, 4e8)),
    ("paper, 200 cells, 1 and 2 Gbit/s", "paper", 200, PRESET),
]
# The high-water mark of resident memory. Unlike ru_maxrss, it does not inherit the parent's.
_PEAK_MEMORY = """
import pathlib, re, sys
from densecell.documents.packed.inputs import Inputs
from densecell.solving.plan import make_plan
make_plan(Inputs.from_bytes(pathlib.Path(sys.argv[1]).read_bytes()))
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def urban(cells: int, solver: Solver = "joint") -> Inputs:
    """At the same density whatever the size."""
    return using(solver, Inputs.from_snapshot(scenario("urban", cells, radius_m=RADIUS_M * math.sqrt(cells / CELLS))))


def using(solver: Solver, inputs: Inputs) -> Inputs:
    return Inputs(inputs.network.model_copy(update={"solver": solver}), inputs.cells)


def with_radios(inputs: Inputs, link_model: str, shape: str) -> Inputs:
    cells = [replace(cell, config=cell.config.model_copy(update={"downlink_shape": shape})) for cell in inputs.cells]
    return Inputs(inputs.network.model_copy(update={"link_model": link_model}), cells)


def without_neighbors(cells: int, subchannels: int) -> Inputs:
    config = CellConfig(max_downlink_dbm=30, max_uplink_dbm=25)
    reports = (
        Report(gain_db=-60 - n % 20, self_interference_db=-105, macro_gain_db=-110 - n % 13) for n in range(cells)
    )
    network = Network(subchannels=subchannels, bandwidth_hz=1e8, macro_limit_dbm=-80, solver="joint")
    return Inputs(network, [CellInput(f"c{n}", config, pack_report(report)) for n, report in enumerate(reports)])


def with_minimums(problem: Problem, minimum_bps: tuple[float, float] | None) -> Problem:
    return (
        problem if minimum_bps is PRESET else replace(problem, minimum_bps=np.outer(minimum_bps, [1.0] * problem.cells))
    )


def checked(problem: Problem, solver: Solver, objective: Objective = "sum_rate") -> Outcome:
    problem = replace(problem)  # a new problem, so that nothing is kept from the last run
    return vetted(problem, solve(problem, solver, objective))


def baseline(problem: Problem, method: Callable[[Problem], Floats]) -> Outcome:
    return vetted(problem, evaluate(problem, method(problem)))


def vetted(problem: Problem, outcome: Outcome) -> Outcome:
    if broken := violations(problem, outcome.power_mw):
        raise SystemExit(f"illegal plan: {broken[0]}")
    return outcome


def best_ms(run: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs):
        started = time.perf_counter()
        run()
        times.append(time.perf_counter() - started)
    return min(times) * 1e3


def cpu_ms_by_turns(runs: list[Callable[[], object]], turns: int) -> list[float]:
    times = np.empty((turns, len(runs)))
    for turn, index in np.ndindex(times.shape):
        started = time.thread_time()
        runs[index]()
        times[turn, index] = time.thread_time() - started
    return (times.min(axis=0) * 1e3).tolist()


def peak_mb(run: Callable[[], object]) -> float:
    """Python's and NumPy's allocations, which is all of them: kernels make none."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(title: str, *names: str) -> None:
    print(f"\n{title}\n")
    row(*names)
    row("---", *["---:"] * (len(names) - 1))


def methods(problem: Problem) -> dict[str, Callable[[], Outcome]]:
    return {
        "equal power": partial(baseline, problem, equal_power),
        "WMMSE": partial(baseline, problem, partial(wmmse, cross_gain=dense_gains(problem))),
        **{solver: partial(checked, problem, solver) for solver in ("wadpa", "dual", "joint")},
        "joint, proportional_fair": partial(checked, problem, "joint", "proportional_fair"),
    }


def quality() -> None:
    for title, preset, cells, minimum_bps in QUALITY_CASES:
        figures: dict[str, list[list[float]]] = {}
        for seed in range(SEEDS):
            problem = with_minimums(build_problem(Inputs.from_snapshot(scenario(preset, cells, seed))), minimum_bps)
            bound_bps = relax(problem).upper_bound_bps
            for name, run in methods(problem).items():
                outcome = run()
                rate_bps, weakest_bps = outcome.sum_rate_bps, np.percentile(outcome.rate_bps.sum(axis=0), 5)
                met, power_mw = outcome.meets_minimum.sum(), outcome.power_mw.sum()
                ms = best_ms(run, 1 if name == "WMMSE" else 5)
                figures.setdefault(name, []).append([rate_bps, met, weakest_bps, power_mw, ms, rate_bps / bound_bps])
        columns = "Gbit/s", "minimums met", "5th percentile, Mbit/s", "power, W", "ms", "of the bound"
        header(f"{title} (mean of {SEEDS} seeds)", "method", *columns)
        for name, runs in figures.items():
            rate_bps, met, weakest_bps, power_mw, ms, share = np.mean(runs, axis=0)
            rates = f"{rate_bps / 1e9:.1f}", f"{met:.0f}", f"{weakest_bps / 1e6:.0f}"
            row(name, *rates, f"{power_mw / 1e3:.3g}", f"{ms:.1f}", f"{share:.0%}")


def speed() -> None:
    inputs = urban(CELLS)
    problem = build_problem(inputs)
    rival = methods(problem)["WMMSE"]
    rival_ms, rival_bps = best_ms(rival, 3), rival().sum_rate_bps
    header(
        f"urban, {CELLS} cells, warm, checking included",
        "case",
        "ms",
        "times as fast as WMMSE",
        "sum rate over WMMSE's",
    )

    def report(name: str, run: Callable[[], Outcome]) -> None:
        ms = best_ms(run, 20)
        row(name, f"{ms:.1f}", f"{rival_ms / ms:.0f}", f"{run().sum_rate_bps / rival_bps - 1:+.1%}")

    row("WMMSE", f"{rival_ms:.0f}", 1, "")
    for solver in ("wadpa", "joint"):
        for name, minimum_bps in MINIMUMS_BPS.items():
            report(f"{solver}, minimums: {name}", partial(checked, with_minimums(problem, minimum_bps), solver))
        report(f"{solver}, stored reports to finished plan", partial(make_plan, using(solver, inputs)))
    with tempfile.TemporaryDirectory() as folder:
        snapshot = Path(folder) / "snapshot.json"
        snapshot.write_bytes(b"".join(inputs.snapshot_json()))
        command = [sys.executable, "-m", "densecell", "solve", snapshot]
        ms = best_ms(partial(subprocess.run, command, stdout=subprocess.DEVNULL, check=True), 3)
        row("joint, the whole `densecell solve` process", f"{ms:.0f}", "", "")


def shapes() -> None:
    cases = [("shannon", "free"), *(("nr", shape) for shape in ("free", "masked", "block", "carrier"))]
    small, large = urban(CELLS), urban(10 * CELLS)
    problems = [build_problem(with_radios(inputs, *case)) for inputs in (small, large) for case in cases]
    ms = cpu_ms_by_turns([partial(checked, problem, "joint") for problem in problems], 4)
    columns = "joint, Gbit/s", "wadpa, Gbit/s", "joint, ms", "times the first row", "growth for ten times the cells"
    header(f"urban, {CELLS} cells", "link model, shape", *columns)
    for index, case in enumerate(cases):
        rates = (f"{checked(problems[index], solver).sum_rate_bps / 1e9:.1f}" for solver in ("joint", "wadpa"))
        row(
            ", ".join(case),
            *rates,
            f"{ms[index]:.0f}",
            f"{ms[index] / ms[0]:.2f}",
            f"{ms[len(cases) + index] / ms[index]:.1f}",
        )


def with_groups(problem: Problem, groups: int = 8) -> Problem:
    """Each group hears the eight strongest of its cell's neighbours, the first within 0 to 20 dB of its own cell."""
    random, links, count = np.random.default_rng(0), problem.links, problem.cells * groups
    runs = (slice(*ends) for ends in itertools.pairwise(links.start))
    strongest = np.array([links.source[run][np.argsort(-problem.link_gain[run])[:8]] for run in runs])
    cell = np.c_[np.arange(problem.cells), strongest].repeat(groups, axis=0)
    below_db = np.c_[random.normal(0, 6, count), random.uniform(0, 20, count), random.exponential(2, (count, 7))]
    gain = problem.gain.mean(axis=1)[cell[:, :1]] * 10 ** (-below_db.cumsum(axis=1) / 10)
    demand_bps = np.outer([1e6, 5e6], random.lognormal(0, 1, problem.cells).repeat(groups))
    background_mw = (problem.floor_mw - problem.thermal_mw).mean(axis=1)[cell[:, 0]]
    return replace(problem, traffic=Traffic(cell, gain, np.ones(count), demand_bps, background_mw, np.zeros(count)))


def traffic() -> None:
    columns = "full queues, ms", "8 groups a cell, ms", "times as long", "ten times the cells: time", "memory"
    header(f"urban, {CELLS} cells, both directions, joint, proportional_fair", "link model, shape", *columns)
    networks = urban(CELLS), urban(10 * CELLS)
    for case in (("shannon", "free"), ("nr", "free"), ("nr", "masked"), ("nr", "carrier")):
        small, large = (with_minimums(build_problem(with_radios(inputs, *case)), (0, 0)) for inputs in networks)
        problems = small, with_groups(small), with_groups(large)
        runs: list[Callable[[], object]] = [partial(checked, each, "joint", "proportional_fair") for each in problems]
        ms = cpu_ms_by_turns(runs, 2)
        ratios = ms[1] / ms[0], ms[2] / ms[1], peak_mb(runs[2]) / peak_mb(runs[1])
        row(", ".join(case), f"{ms[0]:.0f}", f"{ms[1]:.0f}", *(f"{ratio:.1f}" for ratio in ratios))


def scale() -> None:
    networks = [urban(CELLS), urban(10 * CELLS)]
    problems = [build_problem(inputs) for inputs in networks]
    sizes = [f"{problem.cells:,} cells" for problem in problems]
    header("urban at constant density", "case", *sizes, "growth")

    def report(name: str, figures: list[float]) -> None:
        row(name, *(f"{figure:,.0f}" for figure in figures), f"{figures[1] / figures[0]:.1f}")

    report("reading the reports, ms", cpu_ms_by_turns([partial(build_problem, inputs) for inputs in networks], 5))
    for solver in ("wadpa", "joint"):
        for name, minimum_bps in MINIMUMS_BPS.items():
            runs = [partial(checked, with_minimums(problem, minimum_bps), solver) for problem in problems]
            report(f"{solver}, minimums: {name}, ms", cpu_ms_by_turns(runs, 3))
        runs = [partial(make_plan, using(solver, inputs)) for inputs in networks]
        report(f"{solver}, stored reports to finished plan, ms", cpu_ms_by_turns(runs, 5))
        report(f"{solver}, the same, peak MB", list(map(peak_mb, runs)))
    if sys.platform == "linux":
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(without_neighbors(20_000, 400).to_bytes())
            peak_kb = int(subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY, file.name]))
        print(f"\nA process that plans 20,000 cells on 400 subchannels with joint peaks at {peak_kb / 1024:.0f} MiB.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, speed, shapes, scale, traffic)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help="quality, speed, shapes, scale or traffic; all by default"
    )
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    warm_up()
    for name in chosen:
        parts[name]()
