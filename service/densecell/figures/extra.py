"""The check for the `studies` extra."""

import importlib

from densecell_client.errors import InvalidInputError


def require_matplotlib(command: str) -> None:
    try:
        importlib.import_module("matplotlib")
    except ImportError as error:
        raise InvalidInputError(
            f"{command} needs matplotlib, from the 'studies' extra ({error}): "
            "run `pip install '.[studies]'` in densecell's folder, or `pip install matplotlib`"
        ) from error
