"""The operator's console: static files, which need no token. The page asks for one and sends it to the API."""

from collections.abc import Callable
from pathlib import Path

from fastapi import APIRouter
from starlette.responses import Response

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parents[2] / "console"
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)
# no-cache, so that a browser never mixes the modules of two releases.
_HEADERS = {"content-security-policy": _POLICY, "referrer-policy": "no-referrer", "cache-control": "no-cache"}


def _sender(file: Path) -> Callable[[], Response]:
    return lambda: Response(file.read_bytes(), headers=_HEADERS, media_type=_MEDIA_TYPES[file.suffix])


# A route for each file and no wildcard: no request names a file, and every other path keeps the API's 404.
for _file in sorted(_FOLDER.iterdir()):
    if _file.suffix in _MEDIA_TYPES:
        _path = "/" if _file.name == "index.html" else f"/console/{_file.name}"
        router.add_api_route(_path, _sender(_file), methods=["GET", "HEAD"], name=_file.name)
