"""Puts the HTTP service together. `python -m densecell.api.app` prints its OpenAPI document."""

import asyncio
import functools
import json
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from densecell.api.context import Services
from densecell.api.describe import describe
from densecell.api.gateway import Gateway
from densecell.api.problems import use_problems
from densecell.api.routes import agents, cells, console, events, health, macro, manifests, networks, plans, tokens


def routed_app() -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="densecell",
        version=version("densecell"),
        description="Plans subchannels and powers for full-duplex small cells under a macro interference limit.",
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},  # looking for an exporter slows every request
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},  # or the page would call out to a public validator
        generate_unique_id_function=lambda route: route.name,
    )
    for module in (networks, cells, manifests, agents, macro, plans, tokens, events, health, console):
        app.include_router(module.router)
    use_problems(app)
    app.openapi = functools.cache(lambda: describe(app))  # type: ignore[method-assign]
    return app


def create_app(services: Services) -> FastAPI:
    app = routed_app()
    app.state.services = services
    app.state.large_job = asyncio.Lock()  # one at a time, since each can take gigabytes
    app.add_middleware(Gateway, services)
    return app


if __name__ == "__main__":
    print(json.dumps(routed_app().openapi(), indent=1))
