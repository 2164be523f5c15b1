"""From studies' names to their files."""

import io
import tempfile
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from densecell.planning.problem import Floats
from densecell.studies import convergence, drawing, reuse, sweeps
from densecell.studies.design import Design, Options, Trial
from densecell.studies.results import Results, to_csv
from densecell.studies.workers import measured
from densecell_client.errors import InvalidInputError


class Study(NamedTuple):
    design: Callable[[Options], Design]
    draw: Callable[[Results], Figure] | None


STUDIES = {
    "table-1": Study(reuse.table_1, None),
    "fig-4": Study(reuse.fig_4, drawing.fig_4),
    "fig-5": Study(sweeps.fig_5, drawing.fig_5),
    "fig-6": Study(sweeps.fig_6, drawing.fig_6),
    "fig-7": Study(sweeps.fig_7, drawing.fig_7),
    "fig-8": Study(sweeps.fig_8, drawing.fig_8),
    "fig-9": Study(sweeps.fig_9, drawing.fig_9),
    "fig-10": Study(sweeps.fig_10, drawing.fig_10),
    "fig-11": Study(convergence.fig_11, drawing.fig_11),
}


def _files(name: str, folder: Path) -> list[Path]:
    return [folder / f"{name}.csv", *([folder / f"{name}.png"] if STUDIES[name].draw else [])]


def _check_folder(folder: Path, names: Sequence[str]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except FileExistsError as error:
        raise InvalidInputError(f"'{folder}' is not a folder", "--out") from error
    except OSError as error:
        raise InvalidInputError(f"cannot write to '{folder}': {error.strerror}", "--out") from error
    for path in (path for name in names for path in _files(name, folder)):
        if path.is_dir():
            raise InvalidInputError(f"'{path}' is a folder, where a result must go", "--out")


def _save(path: Path, content: bytes) -> Path:
    """Whole or not at all, so that an interruption does not cost the last run's file."""
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.write_bytes(content)
        return draft.replace(path)
    except OSError as error:
        raise InvalidInputError(f"cannot write '{path}': {error.strerror}", "--out") from error
    finally:
        draft.unlink(missing_ok=True)


def _png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def run(
    names: Sequence[str], options: Options, folder: Path, progress: Callable[[str, float], None]
) -> Generator[Path, None, None]:
    """Yields each file once it is saved. `progress` gets the current study and the fraction of all work done."""
    _check_folder(folder, names)
    designs = {name: STUDIES[name].design(options) for name in names}
    trials = dict.fromkeys(trial for design in designs.values() for trial in design.trials)  # studies share some
    known: dict[Trial, Floats] = {}
    cells_done, cells = 0, sum(trial.parameters.cells for trial in trials)
    with measured(trials) as results:
        for name, design in designs.items():
            progress(name, cells_done / cells)
            for trial in design.trials:
                if trial not in known:
                    known[trial] = next(results)
                    cells_done += trial.parameters.cells
                    progress(name, cells_done / cells)
            samples = design.analyse(np.array([known[trial] for trial in design.trials]))
            text = to_csv(samples, {"preset": options.preset, "seed": options.seed, "quick": int(options.quick)})
            yield _save(folder / f"{name}.csv", text.encode())
            if draw := STUDIES[name].draw:
                yield _save(folder / f"{name}.png", _png(draw(Results.from_csv(text))))
