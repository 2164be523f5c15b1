"""The vector primitives, the data layout, the rate model and the cache of compiled code."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import FunctionType

import numba
import numpy as np
import pytest

import densecell
from densecell.planning.kernels import lanes
from densecell.planning.kernels.compiled import kernel
from densecell.planning.kernels.lanes import WIDTH, greater, lesser, load, log1p, spread, store, total, where
from densecell.planning.kernels.logarithms import sum_log1p
from densecell.planning.kernels.tiles import sum_over_links, tile, untile
from densecell.planning.rates import evaluate
from tests.planning import literal
from tests.planning.networks import random_problem


def _use_every_primitive(values, doubles, out):
    a, b = load(values, 0), load(values, 1)
    store(where((a > b) & (a >= 1.0) | (b <= 0.5), a / b, 2.0 - a * b), out, 0)
    store(lesser(a, b) + greater(a, spread(1.5)) * total(b), out, 1)
    store(spread(load(doubles, 0) - a), out, 2)
    store(lanes._exponent(a), out, 3)
    store(lanes._mantissa(a), out, 4)


def test_compiled_primitives_do_what_their_python_bodies_say(monkeypatch):
    values = np.random.default_rng(0).uniform(0.1, 3, (2, WIDTH)).astype(np.float32)
    doubles = values.astype(float) + 1e-10
    compiled, plain = np.zeros((2, 5, WIDTH), np.float32)
    numba.njit(_use_every_primitive)(values, doubles, compiled)
    monkeypatch.setitem(globals(), "lesser", np.minimum)
    monkeypatch.setitem(globals(), "greater", np.maximum)
    _use_every_primitive(values, doubles, plain)
    np.testing.assert_allclose(compiled, plain, rtol=1e-6)


def test_log1p_is_accurate_over_the_whole_range():
    @numba.njit
    def apply(values):
        for row in range(len(values)):
            store(log1p(load(values, row)), values, row)

    x = np.concatenate(([0], np.geomspace(1e-30, 1e38, 1599), 1 + np.linspace(-1e-6, 1e-6, 32))).astype(np.float32)
    result = x.reshape(-1, WIDTH).copy()
    apply(result)
    np.testing.assert_allclose(result.ravel(), np.log1p(x.astype(float)), rtol=2e-6)


@pytest.mark.parametrize("subchannels", [1, 5, 16, 17, 48])
def test_sparse_kernels_match_the_dense_equations_at_any_width(subchannels):
    problem = random_problem(0, subchannels=subchannels)
    power = np.random.default_rng(1).uniform(0, 3, (2, *problem.gain.shape))
    cross = literal.cross(problem)
    outcome = evaluate(problem, power)
    np.testing.assert_allclose(outcome.subchannel_bps, literal.bits(problem, power) * problem.subchannel_hz, rtol=1e-9)
    np.testing.assert_allclose(outcome.rate_bps, literal.rates_bps(problem, power), rtol=1e-12)
    np.testing.assert_allclose(untile(tile(power), subchannels), power, rtol=1e-7)
    for outgoing, axes in ((False, "msn,sn->mn"), (True, "rmn,rn->mn")):
        np.testing.assert_allclose(sum_over_links(problem, power[0], outgoing), np.einsum(axes, cross, power[0]), 1e-6)


@pytest.fixture
def probe(tmp_path):
    """Runs a kernel whose callee is in another file, in a copy of the package. Returns the process."""
    planning = tmp_path / "densecell" / "planning"
    planning.mkdir(parents=True)
    for folder in (planning, planning.parent):
        (folder / "__init__.py").touch()
    kernels = Path(densecell.__file__).parent / "planning" / "kernels"
    shutil.copytree(kernels, planning / "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    header = "from densecell.planning.kernels.compiled import inlined, kernel\n"
    caller = "from densecell.planning.callee import answer\n@kernel\ndef ask():\n    return answer()\n"
    (planning / "caller.py").write_text(header + caller)

    def run(answer, **variables):
        (planning / "callee.py").write_text(f"{header}@inlined\ndef answer():\n    return {answer}\n")
        script = "from densecell.planning.caller import ask; print(ask(), sum(ask.stats.cache_hits.values()))"
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
        command = [sys.executable, "-B", "-c", script]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)

    return run


@pytest.mark.slow
def test_the_cache_is_reused_until_a_callee_in_another_file_changes(probe):
    assert [probe(answer).stdout.split() for answer in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


@pytest.mark.slow
def test_an_empty_or_damaged_cache_file_is_compiled_again(probe, tmp_path):
    def zero_the_middle(data):
        return data[: len(data) // 2] + bytes(64) + data[len(data) // 2 + 64 :]

    probe(3)
    for damage in (lambda data: b"", zero_the_middle):
        (file,) = tmp_path.rglob("*.nbc")
        file.write_bytes(damage(file.read_bytes()))
        process = probe(3)
        assert process.stdout.split() == ["3", "0"]
        assert "damaged" in process.stderr
    assert probe(3).stdout.split() == ["3", "1"]


def test_two_cpu_models_that_fill_one_cache_at_once_each_get_their_own_code(tmp_path, monkeypatch):
    def files(folder):
        monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / folder))
        return kernel(FunctionType(_use_every_primitive.__code__, {"__name__": __name__}))._cache._cache_file

    keys = {model: ((numba.float64[::1],), ("x86_64", model, "")) for model in ("skylake", "znver3")}
    for model, key in keys.items():  # neither has seen the other's files
        files(model).save(key, f"code for {model}")
    # Their writes land in one folder, in any order.
    written = [
        (path, path.relative_to(tmp_path / model)) for model in keys for path in (tmp_path / model).rglob("*.nb?")
    ]
    for order in itertools.permutations(written):
        shared = files("shared")
        for path, name in order:
            shutil.copy(path, tmp_path / "shared" / name)
        assert [shared.load(key) for key in keys.values()] == [f"code for {model}" for model in keys]


@pytest.mark.slow
def test_kernels_run_with_a_warning_when_no_folder_is_writable(probe, tmp_path):
    in_the_way = tmp_path / "densecell" / "planning" / "__pycache__"  # a file stops even root from making the folder
    in_the_way.touch()
    process = probe(7, HOME=str(in_the_way), XDG_CACHE_HOME=str(in_the_way))
    assert process.stdout.split() == ["7", "0"]
    assert "NUMBA_CACHE_DIR" in process.stderr


@pytest.mark.parametrize("decades", [(-300, -200), (-12, -6), (-3, 4), (20, 40), (100, 300)])
def test_a_sum_of_logarithms_keeps_its_digits_for_tiny_and_huge_terms(decades):
    random = np.random.default_rng(0)
    values = 10 ** random.uniform(*decades, (2, 5, 512)) * (random.random((2, 5, 512)) < 0.8)
    np.testing.assert_allclose(sum_log1p(values), np.log1p(values).sum(axis=-1), rtol=1e-13)
