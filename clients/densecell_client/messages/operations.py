"""What operators exchange with the controller from day to day: manifests, tokens and events."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field, JsonValue

from densecell_client.messages.fields import ANY_VALUE, MAX_CELLS, Id, Reply, Request
from densecell_client.messages.replies import Change
from densecell_client.messages.requests import Network

Role = Literal["viewer", "operator"]
_Fields = Annotated[dict[str, JsonValue], ANY_VALUE]


class Manifest(Request):
    """What a network's settings and configs should be. A field that it leaves out takes its default."""

    network: Network
    cell_defaults: _Fields = Field(default={}, description="Fields of a cell's config that hold unless a cell says so.")
    cells: dict[Id, _Fields] = Field(
        default={},
        max_length=MAX_CELLS,
        description="Fields of a cell's config, by id.",
        json_schema_extra={"additionalProperties": False},
    )


class Edit(Reply):
    """One thing that differs."""

    cell: str | None = Field(description="Null for the network's settings.")
    field: str | None = Field(description="Null if the whole cell or network is created or deleted.")
    before: JsonValue
    after: JsonValue


class Applied(Reply):
    """What a manifest or a restore changed, or in a dry run would change."""

    changes: list[Edit]
    unlisted_cells: list[str] = Field(description="They exist but are not named, and are left as they are.")
    predicted: Change | None = Field(None, description="In a dry run: the effect on rates, as of a what-if.")
    plan_version: int | None = Field(None, description="The plan that a restore published.")
    note: str | None = Field(None, description="Why there is no prediction or no new plan, or what it leaves out.")


class PlanDiff(Reply):
    """What differs between two plans."""

    from_version: int
    to_version: int
    changes: list[Edit] = Field(description="In the settings, and in the configs of the cells that both have.")
    joined_cells: list[str]
    left_cells: list[str]
    change: Change = Field(description="The rates of `to_version` minus those of `from_version`.")


class Event(Reply):
    """A change that someone made, or the start or end of an alert."""

    id: int = Field(description="Rises with time.")
    at: datetime
    by: str | None = Field(None, description="The name of the token. Null for an alert.")
    network: str | None = None
    action: str
    detail: str
    cells: list[str] = Field(default=[], description="The cells that it is about; the first 200 of them.")
    alert: str | None = Field(None, description="The alert's kind.")
    changes: list[Edit] = Field(default=[])
    more_changes: int = Field(0, description="How many were left out, to keep the event small.")
    plan_version: int | None = Field(None, description="The latest plan at the time.")


class TokenRequest(Request):
    name: Id = Field(description="Who or what holds it. Events carry this name.")
    role: Role = Field(description="A viewer may read, and ask what-ifs. An operator may do everything.")


class Identity(Reply):
    name: str
    role: str


class NamedToken(Identity):
    created_at: datetime
    created_by: str


class NewToken(Identity):
    token: str = Field(description="Shown only this once.")


class CellTokensRequest(Request):
    cells: Annotated[list[Id], Field(max_length=MAX_CELLS, fail_fast=True)] | None = Field(
        None, description="Their last tokens stop working. Left out, it is every cell that has no token yet."
    )


class CellTokens(Reply):
    tokens: dict[str, str] = Field(description="By cell. Shown only this once.")


class TokenHolders(Reply):
    cells: list[str] = Field(description="The cells that have a token.")
    cells_without: list[str]
    macro: bool = Field(description="Whether the macro has one.")
