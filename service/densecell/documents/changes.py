"""What an operator's write asks for, and what it changes in the stored settings and configs."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from pydantic import Field, ValidationError, create_model
from pydantic_core import to_json

from densecell.documents.parsing import explain
from densecell_client.errors import InvalidInputError
from densecell_client.messages import CellConfig, Network
from densecell_client.messages.fields import Request
from densecell_client.messages.operations import Edit
from densecell_client.messages.requests import check_config, omitted_settings

_Document = TypeVar("_Document", Network, CellConfig)
_LEFT_OUT = Field(default_factory=lambda: None)  # a plain default would show in the schema


def _all_optional(name: str, model: type[Request]) -> type[Request]:
    fields: dict[str, Any] = {
        key: (Annotated[about.annotation, *about.metadata, Field(description=about.description)], _LEFT_OUT)
        for key, about in model.model_fields.items()
    }
    return create_model(name, __base__=Request, __doc__="The fields to change. Null is a value.", **fields)


NetworkChanges, CellChanges = _all_optional("NetworkChanges", Network), _all_optional("CellChanges", CellConfig)


class MisfitError(InvalidInputError):
    """A config and the network's subchannels are each usable, but not together."""


@dataclass(frozen=True)
class Wish:
    """Fields to lay over the stored ones, as JSON objects. Every kind of write is one of these."""

    settings: bytes | None = None
    cells: Mapping[str, bytes | None] = field(default_factory=dict)  # None deletes the cell
    prune: bool = False  # deletes the cells that it does not name
    creates: bool = True  # what it names need not exist yet
    settings_path: str = ""  # what goes before a field's name in an error
    cell_path: str = ""  # the same; it may hold {cell} or {index}


@dataclass
class Difference:
    settings: Network  # as they will be
    reshaped: bool  # the number of subchannels changes
    edits: list[Edit] = field(default_factory=list)
    configs: dict[str, bytes] = field(default_factory=dict)  # new or changed
    added: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    unlisted: list[str] = field(default_factory=list)
    switched: dict[str, bool] = field(default_factory=dict)  # cell -> its new `enabled`


def put_fields(document: Network | CellConfig) -> bytes:
    """What a PUT writes: every field, but for the newer settings that the sender did not name."""
    return to_json(document, exclude=omitted_settings(document))


def imported_fields(config: CellConfig) -> bytes:
    """A cell is disabled for a reason that an older snapshot cannot know, so none enables it."""
    return to_json(config, exclude=omitted_settings(config) | ({"enabled"} if config.enabled else set()))


def validated(model: type[_Document], fields: Mapping[str, Any], path: str) -> _Document:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise explain(error, model, path) from None


def edits_between(cell: str | None, before: _Document | None, after: _Document | None) -> Iterator[Edit]:
    if before is None or after is None:
        old, new = (document.model_dump() if document else None for document in (before, after))
        yield Edit.model_construct(cell=cell, field=None, before=old, after=new)
        return
    for name, value in vars(after).items():
        if value != getattr(before, name):
            yield Edit.model_construct(cell=cell, field=name, before=getattr(before, name), after=value)


def _merged(model: type[_Document], stored: _Document | None, fields: bytes, path: str) -> _Document:
    return validated(model, (vars(stored) if stored else {}) | json.loads(fields), path)


def _check_named(config: CellConfig, subchannels: int, path: str) -> None:
    try:
        check_config(config, subchannels, path)
    except InvalidInputError as error:
        if error.field in (f"{path}blocked_subchannels", f"{path}carrier_subchannels"):
            raise MisfitError(error.reason, error.field) from None
        raise


def _check_bystander(cell: str, text: bytes, subchannels: int, path: str) -> None:
    config, field = CellConfig.model_validate_json(text), f"{path}subchannels"
    if (highest := max(config.blocked_subchannels, default=0)) >= subchannels:
        reason = f"cell '{cell}' blocks subchannel {highest}, but they are numbered 0 to {subchannels - 1}"
        raise MisfitError(reason, field)
    if (last := max(config.carrier_subchannels or [0])) >= subchannels:
        reason = f"the carrier of cell '{cell}' ends at subchannel {last}, but they are numbered 0 to {subchannels - 1}"
        raise MisfitError(reason, field)
    try:
        check_config(config, subchannels)
    except InvalidInputError as error:
        raise MisfitError(f"for cell '{cell}', {error.reason}", field) from None


def difference(stored: Network | None, configs: Mapping[str, bytes], wish: Wish) -> Difference:
    """Values are compared, not texts: an older release stored fewer fields."""
    settings = stored if wish.settings is None else _merged(Network, stored, wish.settings, wish.settings_path)
    assert settings is not None
    reshaped = stored is not None and stored.subchannels != settings.subchannels
    found = Difference(settings, reshaped, list(edits_between(None, stored, settings)))
    others = sorted(configs.keys() - wish.cells.keys())
    wanted = {**wish.cells, **dict.fromkeys(others if wish.prune else [])}
    for index, (cell, fields) in enumerate(wanted.items()):
        if fields == (text := configs.get(cell)) and not reshaped:
            continue
        before, after = CellConfig.model_validate_json(text) if text else None, None
        if fields is not None:
            path = wish.cell_path.format(cell=cell, index=index)
            after = _merged(CellConfig, before, fields, path)
            _check_named(after, settings.subchannels, path)
        if not (edits := list(edits_between(cell, before, after))):
            continue
        found.edits += edits
        if after is None:
            found.removed.append(cell)
            continue
        found.configs[cell] = to_json(after)
        if before is None:
            found.added.append(cell)
        if after.enabled != (before is None or before.enabled):
            found.switched[cell] = after.enabled
    found.unlisted = [] if wish.prune else others
    for cell in found.unlisted if reshaped else []:
        _check_bystander(cell, configs[cell], settings.subchannels, wish.settings_path)
    return found
