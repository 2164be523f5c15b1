"""Fig. 11: how many passes Algorithm 2's loop takes for the downlink."""

import numpy as np

from densecell.planning.paper.wadpa import trace
from densecell.planning.problem import Floats
from densecell.studies.design import Design, Options, Trial
from densecell.studies.network import DrawnNetwork
from densecell.studies.samples import Samples
from densecell_emulator.parameters import Parameters

_DRAWS = 50
_SHOWN = range(1, 11)


def _measure(parameters: Parameters) -> Floats:
    """The number of passes on the slowest subchannel, then the mean x in use after each pass that is shown."""
    x = trace(DrawnNetwork(parameters).problem)
    mean_x = x.sum(axis=(1, 2)) / np.count_nonzero(x[-1])
    return np.array([len(x), *(mean_x[min(done, len(x)) - 1] for done in _SHOWN)])


def fig_11(options: Options) -> Design:
    def analyse(values: Floats) -> list[Samples]:
        drawn = values.reshape(len(cells), -1, values.shape[1]).swapaxes(1, 2)  # [cells, value, draw]
        passes, by_pass = Samples("iterations", {"cells": cells}, drawn[:, 0]), {"cells": cells, "iteration": _SHOWN}
        return [
            passes,
            passes.steps("cells"),
            Samples("mean_x", by_pass, drawn[:, 1:]),
            Samples("converged_percent", by_pass, np.where(drawn[:, :1] <= np.array(_SHOWN)[:, None], 100.0, 0.0)),
        ]

    cells, settings = options.cells((300, 500)), {"max_downlink_dbm": 40, "max_uplink_dbm": 35}
    draws = [draw for count in cells for draw in options.draws(_DRAWS, cells=count, **settings)]
    return Design([Trial(_measure, draw) for draw in draws], analyse)
