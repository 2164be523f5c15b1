"""An array in a file, before it is loaded."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import MAX_NETWORK_VALUES

MAX_VALUES = MAX_NETWORK_VALUES


class Stored(NamedTuple):
    """With the name and the axes that it had in the program that saved it."""

    name: str
    shape: tuple[int, ...]
    is_numeric: bool
    load: Callable[[], NDArray[Any]]
    is_sparse: bool = False  # then a zero is an entry that was left out
    hdf5_path: str | None = None
    may_be_reversed: bool = False  # the file does not show in which order its writer keeps axes

    def __str__(self) -> str:
        return f"{self.name[:70]!a} {self.shape}".removeprefix("'' ") + ("" if self.is_numeric else ", not numbers")

    def check_size(self) -> None:
        if math.prod(self.shape) > MAX_VALUES:
            raise InvalidInputError(f"the array {self} is over the limit of {MAX_VALUES:,} values")

    def values(self) -> NDArray[Any]:
        self.check_size()
        return self.load()


def dense(sparse: Any) -> NDArray[Any]:
    if hasattr(sparse, "check_format"):
        sparse.check_format(full_check=True)  # SciPy would write wherever a damaged index points
    values: NDArray[Any] = sparse.toarray()
    return values
