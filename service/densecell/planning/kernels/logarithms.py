"""Sums of logarithms, taken as the logarithm of a product. Without AVX-512, NumPy's are most of a rate's cost."""

import math

import numpy as np

from densecell.planning.kernels.compiled import kernel
from densecell.planning.problem import Floats

_LARGE = 1e150  # the product of two such is still finite


@kernel
def _sum_rows(values: Floats, sums: Floats) -> None:
    for row in range(len(values)):
        summed = excess = 0.0  # the product less one, so that small terms keep their digits
        for value in values[row]:
            if excess > _LARGE or value > _LARGE:
                summed, excess = summed + math.log1p(excess), value
            else:
                excess = excess * (1.0 + value) + value
        sums[row] = summed + math.log1p(excess)


def sum_log1p(values: Floats) -> Floats:
    """`np.log1p(values).sum(axis=-1)`, for values that are not negative."""
    sums = np.empty(values.shape[:-1])
    _sum_rows(np.ascontiguousarray(values, float).reshape(sums.size, values.shape[-1]), sums.reshape(-1))
    return sums
