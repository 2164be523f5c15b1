"""The OpenAPI document. Routes read their own bodies, so they name their models here instead of in a parameter."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from densecell.api.problems import MEDIA_TYPE
from densecell.documents.changes import CellChanges, NetworkChanges
from densecell_client.messages import CellConfig, Grant, Network, Report, Snapshot, WhatIf
from densecell_client.messages.operations import CellTokensRequest, Manifest, TokenRequest
from densecell_client.messages.replies import CellToken, Problem
from densecell_client.messages.requests import Heartbeat, MacroReport

_REFERENCE = "#/components/schemas/{model}"
_NETWORK = {"subchannels": 2, "bandwidth_hz": 4e6, "macro_limit_dbm": -100, "macro_margin_db": 1}
_CONFIG = {"max_downlink_dbm": 30, "max_uplink_dbm": 25, "min_downlink_bps": 5e6, "x_m": 120, "y_m": -45}
_REPORT = {
    "gain_db": [-55.4, -59.1],
    "self_interference_db": -105,
    "macro_gain_db": -121,
    "neighbor_gain_db": {"canteen": [-88.0, -92.7]},
}
EXAMPLES: dict[type[BaseModel], dict[str, Any]] = {
    Network: _NETWORK,
    CellConfig: _CONFIG,
    Report: _REPORT,
    Snapshot: {
        "format_version": 1,
        "network": _NETWORK,
        "cells": [{"id": "lobby", "config": _CONFIG, "report": _REPORT}],
    },
    NetworkChanges: {"macro_limit_dbm": -97},
    CellChanges: {"min_downlink_bps": 1e7},
    Manifest: {
        "network": _NETWORK,
        "cell_defaults": {"max_downlink_dbm": 30, "max_uplink_dbm": 25},
        "cells": {"lobby": {"x_m": 120, "y_m": -45}, "canteen": {"duplex": "half"}},
    },
    TokenRequest: {"name": "wall-display", "role": "viewer"},
    CellTokensRequest: {"cells": ["lobby"]},
    MacroReport: {"interference_dbm": [-101.3, -100.8]},
    Heartbeat: {"applied_grant": 17, "wait_s": 0},
    WhatIf: {"network": {"solver": "joint", "macro_limit_dbm": -97}, "cells": {"lobby": {"max_downlink_dbm": 33}}},
    Grant: {
        "grant": 18,
        "plan_version": 3,
        "lease_s": 30,
        "uplink_dbm": [13.806, 13.806],
        "downlink_dbm": [18.806, 18.806],
        "interference_dbm": [-71.2, -75.9],
        "settled": True,
    },
    CellToken: {"token": "dc_shown-once"},
    Problem: {
        "title": "Conflict",
        "status": 409,
        "detail": "cells: a network holds at most 20000 cells",
        "field": "cells",
    },
}
_ERRORS = {
    400: "The body is not JSON.",
    401: "The token is missing, or does not open this route.",
    403: "The token is a viewer's, and this needs an operator's.",
    404: "There is no such network, cell, plan or token.",
    409: "The request does not go with what is stored.",
    412: "If-Match or If-None-Match does not hold.",
    413: "The body is past a size limit.",
    422: "A value is unusable; `field` names it.",
    429: "Too many requests; see Retry-After.",
    503: "The store or the planners cannot serve this now; see Retry-After.",
}


def _schema(model: type[BaseModel]) -> dict[str, Any]:
    return {"schema": {"$ref": _REFERENCE.format(model=model.__name__)}}


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"description": _ERRORS[status], "content": {MEDIA_TYPE: _schema(Problem)}} for status in statuses}


CONDITIONAL_GET = {304: {"description": "It still has the ETag in If-None-Match."}} | errors(412)


def takes(model: type[BaseModel]) -> dict[str, Any]:
    """A route's `openapi_extra`, for a route with a body."""
    content = {"application/json": _schema(model) | {"example": EXAMPLES[model]}}
    responses = {str(status): response for status, response in errors(400, 413).items()}
    return {"requestBody": {"required": True, "content": content}, "responses": responses}


def describe(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    _, definitions = models_json_schema([(model, "validation") for model in EXAMPLES], ref_template=_REFERENCE)
    schemas = document["components"]["schemas"] | definitions["$defs"]
    for model, example in EXAMPLES.items():
        schemas[model.__name__]["examples"] = [example]
    document["components"] = {
        "schemas": dict(sorted(schemas.items())),
        "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
    }
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if path.startswith("/v1/tokens") or (method != "get" and not path.endswith("/what-if")):
                operation["responses"]["403"] = errors(403)[403]
            operation["security"] = [{"token": []}] if path.startswith("/v1") else []
    return document
