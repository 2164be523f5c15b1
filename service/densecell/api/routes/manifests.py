"""Writes of a whole network's settings and configs: from a manifest, a what-if, or an earlier plan."""

import asyncio
import json
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from redis.exceptions import RedisError
from starlette.responses import Response

from densecell.api.bodies import check_plugin, off_the_loop, read_document, read_manifest
from densecell.api.context import AskingIf, DryRun, NetworkId, json_reply, services, tagged_reply
from densecell.api.describe import CONDITIONAL_GET, errors, takes
from densecell.api.routes.plans import Version, ask, read_part
from densecell.control.history import restoring
from densecell.documents import sizes
from densecell.documents.changes import Difference, Wish
from densecell.documents.manifests.writes import stored_manifest
from densecell.documents.packed.inputs import Inputs
from densecell.store.askers import Asker
from densecell.store.cells import fresh_cells
from densecell.store.edits import Stored, Write, carry_out, no_network, read_stored
from densecell.store.keys import Part
from densecell_client.errors import DensecellError
from densecell_client.messages import WhatIf
from densecell_client.messages.operations import Applied, Manifest
from densecell_client.messages.replies import Change

router = APIRouter(prefix="/v1/networks/{network}", tags=["manifests"], responses=errors(401, 404, 422, 503))

_Prune = Annotated[bool, Query(description="Delete the cells that it does not list.")]
_WRITE_ERRORS = errors(409, 412, 429)


def _trial(found: Difference, fresh: set[str]) -> WhatIf:
    network: dict[str, Any] = {}
    cells: dict[str, dict[str, Any]] = {cell: {"enabled": False} for cell in found.removed if cell in fresh}
    for edit in found.edits:
        if edit.field and (edit.cell is None or edit.cell in fresh):
            (cells.setdefault(edit.cell, {}) if edit.cell else network)[edit.field] = edit.after
    return WhatIf(network=network, cells=cells)


async def _predict(request: Request, network: str, before: Stored, found: Difference) -> dict[str, Any]:
    """`predicted` and `note`. A dry run shows its changes even when no planner can say what they would do."""
    if not found.edits:
        return {}
    store, settings = services(request).store, before.settings
    if settings is None or not (fresh := await fresh_cells(store, network, settings.report_ttl_s)):
        return {"note": "Rates cannot be predicted, since no cell has a fresh report."}
    try:
        answer = await ask(request, network, await asyncio.to_thread(_trial, found, fresh))
    except DensecellError as error:
        return {"note": f"Rates cannot be predicted: {error}"}
    change = answer.body[answer.body.rindex(b',"change":') :].removeprefix(b',"change":')[:-1]  # skips the large plan
    unheard = found.configs.keys() - fresh
    note = f"The prediction leaves out changed cells that have no fresh report: {len(unheard)}." if unheard else None
    return {"predicted": Change.model_validate_json(change), "note": note}


async def _plan_again(request: Request, network: str) -> dict[str, Any]:
    try:
        return {"plan_version": (await ask(request, network)).version}
    except (DensecellError, RedisError) as error:
        return {"note": f"The settings are restored, but no new plan was made yet: {error}"}


async def _apply(
    request: Request, network: str, wish: Wish, asker: Asker, event: tuple[str, str], dry_run: bool, plan: bool = False
) -> Response:
    def check(stored: Stored) -> None:
        if asker.is_conditional:
            asker.check(stored.manifest_etag(), "the manifest")

    write = Write(wish, check, asker, event, dry_run=dry_run)
    before, found = await carry_out(services(request).store, network, write)
    more, headers = {}, {}
    if dry_run:
        more = await _predict(request, network, before, found)
        headers = {"etag": tag} if (tag := await asyncio.to_thread(before.manifest_etag)) else {}
    elif plan:
        more = await _plan_again(request, network)
    applied = Applied(changes=found.edits, unlisted_cells=found.unlisted, **more)
    return json_reply(applied, 201 if before.settings is None and not dry_run else 200, headers)


@router.get("/manifest", response_model=Manifest, responses=CONDITIONAL_GET)
async def export_manifest(request: Request, network: NetworkId, asker: AskingIf) -> Response:
    """The settings and the configs, as a manifest that would change nothing."""
    stored = await read_stored(services(request).store, network)
    if stored.settings is None:
        raise no_network(network)
    size_bytes = sum(map(len, stored.configs.values()))
    manifest = await off_the_loop(request, size_bytes, stored_manifest, stored.settings, stored.configs)
    tag = await asyncio.to_thread(stored.manifest_etag)
    return tagged_reply(asker, manifest, tag or "", "the manifest")


@router.put(
    "/manifest",
    response_model=Applied,
    responses={201: {"model": Applied, "description": "The network is new."}} | _WRITE_ERRORS,
    openapi_extra=takes(Manifest),
)
async def apply_manifest(
    request: Request, network: NetworkId, asker: AskingIf, dry_run: DryRun = False, prune: _Prune = False
) -> Response:
    """Make the network what the manifest says, all or nothing."""
    wish = await read_manifest(request, prune)
    return await _apply(request, network, wish, asker, ("manifest_applied", "applied a manifest"), dry_run)


def _changing(changes: WhatIf) -> Wish:
    cells = {cell: json.dumps(fields).encode() for cell, fields in changes.cells.items()}
    settings = json.dumps(changes.network).encode()
    return Wish(settings, cells, creates=False, settings_path="network.", cell_path="cells.{cell}.")


@router.patch("/manifest", response_model=Applied, responses=_WRITE_ERRORS, openapi_extra=takes(WhatIf))
async def apply_what_if(request: Request, network: NetworkId, asker: AskingIf, dry_run: DryRun = False) -> Response:
    """Make the changes of a what-if, all or nothing."""
    changes = await read_document(request, WhatIf, sizes.WHAT_IF)
    await check_plugin(changes.network.get("solver_plugin"), "network.")
    wish = await asyncio.to_thread(_changing, changes)
    return await _apply(request, network, wish, asker, ("manifest_applied", "applied a what-if"), dry_run)


@router.post("/plans/{version}/restore", response_model=Applied, responses=_WRITE_ERRORS)
async def restore_plan(
    request: Request, network: NetworkId, version: Version, asker: AskingIf, dry_run: DryRun = False
) -> Response:
    """Put back the plan's settings and configs, and plan for today's reports. It enables no cell, and deletes none."""
    number, packed = await read_part(request, network, version, Part.INPUTS)
    inputs = await asyncio.to_thread(Inputs.from_bytes, packed)
    await check_plugin(inputs.network.solver_plugin, "network.")
    wish = await asyncio.to_thread(restoring, inputs)
    event = "plan_restored", f"restored the settings of plan {number}"
    return await _apply(request, network, wish, asker, event, dry_run, plan=True)
