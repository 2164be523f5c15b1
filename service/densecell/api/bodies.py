"""Reading request bodies within their limits. Any Content-Type is taken as JSON, and gzip is known by its content."""

import asyncio
import io
import tempfile
from pathlib import Path
from typing import IO, TypeVar

from fastapi import Request
from pydantic import BaseModel

from densecell.documents import sizes
from densecell.documents.packed import Inputs
from densecell.documents.parsing import parse
from densecell.store.errors import UnavailableError
from densecell.store.networks import import_arguments
from densecell.supervision.child import Child
from densecell_client.messages import Network, Snapshot

_Model = TypeVar("_Model", bound=BaseModel)
_Import = tuple[Network, list[bytes | str]]

# Parsing holds the GIL, so past this size it happens in a process of its own, which also gives the memory back.
_PARSE_HERE_BYTES = 8 << 20


async def _receive(request: Request, limits: sizes.Limits, file: IO[bytes]) -> None:
    if int(request.headers.get("content-length", 0)) > limits.size_bytes:
        raise limits.too_large()
    async for piece in request.stream():
        if file.tell() + len(piece) > limits.size_bytes:
            raise limits.too_large()
        file.write(piece)


async def read_document(request: Request, model: type[_Model], limits: sizes.Limits = sizes.SETTINGS) -> _Model:
    body = io.BytesIO()
    await _receive(request, limits, body)
    return parse(model, sizes.unpack(body, limits))


def _prepare_import(path: Path) -> _Import:
    with path.open("rb") as file:
        inputs = Inputs.from_snapshot(parse(Snapshot, sizes.unpack(file, sizes.SNAPSHOT)))
    return inputs.network, import_arguments(inputs)


async def read_snapshot(request: Request) -> _Import:
    """The network's settings, and the cells as the store's import takes them."""
    try:
        with tempfile.NamedTemporaryFile(prefix="densecell-") as file:
            await _receive(request, sizes.SNAPSHOT, file)
            file.flush()
            if await asyncio.to_thread(sizes.measure, file, sizes.SNAPSHOT) <= _PARSE_HERE_BYTES:
                return await asyncio.to_thread(_prepare_import, Path(file.name))
            async with request.app.state.large_import:
                child = Child()
                try:
                    return await child.call(_prepare_import, Path(file.name))
                finally:
                    await child.close()
    except OSError as error:
        raise UnavailableError(f"cannot keep the snapshot in a temporary file: {error.strerror}") from error
