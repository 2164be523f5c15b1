"""Reading request bodies within their limits. Any Content-Type is taken as JSON, and gzip is known by its content."""

import asyncio
import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar

from fastapi import Request
from pydantic import BaseModel

from densecell.documents import sizes
from densecell.documents.changes import Wish
from densecell.documents.manifests import writes as manifests
from densecell.documents.parsing import parse
from densecell.documents.snapshots.large import parse_inputs
from densecell.solving.plugins import check_installed
from densecell.store.errors import UnavailableError
from densecell.store.networks import Load, import_arguments
from densecell.supervision.child import Child
from densecell_client.messages import Network
from densecell_client.messages.operations import Manifest

_Model = TypeVar("_Model", bound=BaseModel)
_Result = TypeVar("_Result")

# Parsing holds the GIL, so past this size it happens in a process of its own, which also gives the memory back.
_PARSE_HERE_BYTES = 2 << 20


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


async def check_plugin(name: object, path: str = "") -> None:
    if isinstance(name, str):
        await asyncio.to_thread(check_installed, name, f"{path}solver_plugin")


async def off_the_loop(request: Request, size_bytes: int, function: Callable[..., _Result], *arguments: Any) -> _Result:
    """For work on a document of this size."""
    if size_bytes <= _PARSE_HERE_BYTES:
        return await asyncio.to_thread(function, *arguments)
    async with request.app.state.large_job:
        child = Child()
        try:
            return await child.call(function, *arguments)
        finally:
            await child.close()


async def _read_large(request: Request, limits: sizes.Limits, prepare: Callable[..., _Result], *more: Any) -> _Result:
    try:
        with tempfile.NamedTemporaryFile(prefix="densecell-") as file:
            await _receive(request, limits, file)
            file.flush()
            size_bytes = await asyncio.to_thread(sizes.measure, file, limits)
            return await off_the_loop(request, size_bytes, prepare, Path(file.name), *more)
    except OSError as error:
        raise UnavailableError(f"cannot keep {limits.name} in a temporary file: {error.strerror}") from error


def _prepare_import(path: Path) -> tuple[Network, Load]:
    with path.open("rb") as file:
        inputs = parse_inputs(sizes.unpack(file, sizes.SNAPSHOT))
    check_installed(inputs.network.solver_plugin, "network.solver_plugin")
    return inputs.network, import_arguments(inputs)


def _prepare_manifest(path: Path, prune: bool) -> Wish:
    with path.open("rb") as file:
        manifest = parse(Manifest, sizes.unpack(file, manifests.LIMITS))
    check_installed(manifest.network.solver_plugin, "network.solver_plugin")
    return manifests.manifest_wish(manifest, prune)


async def read_snapshot(request: Request) -> tuple[Network, Load]:
    return await _read_large(request, sizes.SNAPSHOT, _prepare_import)


async def read_manifest(request: Request, prune: bool) -> Wish:
    return await _read_large(request, manifests.LIMITS, _prepare_manifest, prune)
