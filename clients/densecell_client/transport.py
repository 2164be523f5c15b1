"""One connection to a controller: requests out, and replies or errors back."""

import functools
import re
import ssl
from os import PathLike
from typing import Literal, Self, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from densecell_client.connections import KEEPALIVE_S, Connections
from densecell_client.errors import InvalidInputError, RefusedError, UnreachableError
from densecell_client.messages.fields import ID_PATTERN
from densecell_client.messages.replies import Problem
from densecell_client.proxies import check_port, proxy_for

_Model = TypeVar("_Model", bound=BaseModel)
Version = int | Literal["latest"]
_CELL_HEADERS = {"content-type": "application/json", "user-agent": "densecell-client"}


@functools.cache
def _tls_context(ca_file: str | None) -> ssl.SSLContext:
    # Shared, because loading the trust store costs more time and memory than the rest of an agent.
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InvalidInputError(f"cannot use '{ca_file}' as a CA certificate: {error}") from error


def route(network: str, cell: str | None = None, *, plan: Version | None = None) -> str:
    for name, value in (("network", network), ("cell", cell)):
        if value is not None and not re.fullmatch(ID_PATTERN, value):
            raise InvalidInputError(f"{value!r} is not an id: use up to 64 letters, digits, '.', '_' or '-'", name)
    plan_part = "" if plan is None else f"/plans/{plan if plan == 'latest' else int(plan)}"
    return f"/v1/networks/{network}{plan_part}" + ("" if cell is None else f"/cells/{cell}")


def _refusal(response: httpx.Response) -> RefusedError:
    retry_after = response.headers.get("retry-after", "")
    retry_after_s = float(retry_after) if retry_after.isdecimal() else None
    try:
        problem = Problem.model_validate_json(response.content)
    except ValidationError:  # a proxy's page, say
        return RefusedError(response.status_code, response.reason_phrase, None, retry_after_s)
    return RefusedError(response.status_code, problem.detail, problem.field, retry_after_s)


def read_reply(model: type[_Model], response: httpx.Response) -> _Model:
    return read_content(model, response.content, response.url)


def read_content(model: type[_Model], content: bytes, source: object) -> _Model:
    try:
        return model.model_validate_json(content, extra="ignore")
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise UnreachableError(f"{source} did not answer with a {model.__name__}: {where} {first['msg']}") from error


class Transport:
    def __init__(
        self,
        url: str,
        token: str,
        *,
        ca_file: str | PathLike[str] | None = None,
        timeout_s: float = 10.0,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        if not re.fullmatch(r"https?://[^/\s]+(/\S*)?", url):
            raise InvalidInputError(f"{url!r} is not an address such as http://127.0.0.1:8000", "url")
        if not re.fullmatch(r"[!-~]+", token := token.strip()):
            raise InvalidInputError("must be printable ASCII without spaces, and not empty", "token")
        self._timeout_s = timeout_s
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise InvalidInputError(str(error), "url") from error
        check_port(address, "url")
        headers, tls = {"authorization": f"Bearer {token}"}, _tls_context(None if ca_file is None else str(ca_file))
        proxy = None if transport else proxy_for(address)
        self._http = httpx.AsyncClient(
            base_url=address,
            headers=headers,
            verify=tls,
            limits=httpx.Limits(keepalive_expiry=KEEPALIVE_S),
            transport=transport,
            proxy=proxy,
            trust_env=False,
        )
        is_plain = not (transport or proxy or address.userinfo or address.query)
        self._direct = Connections(address, headers | _CELL_HEADERS, tls) if is_plain else None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_exception: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        if self._direct is not None:
            self._direct.close()
        await self._http.aclose()

    def _unreachable(self, error: Exception) -> UnreachableError:
        cause = str(error) or ("timed out" if isinstance(error, TimeoutError) else type(error).__name__)
        return UnreachableError(f"no answer from {self._http.base_url}: {cause}")

    async def _post_as_cell(self, path: str, body: str, extra_s: float = 0) -> bytes:
        if self._direct is None or self._http.is_closed:
            return (await self._send("POST", path, body, extra_s)).content
        try:
            head, content = await self._direct.post(path, body.encode(), self._timeout_s, self._timeout_s + extra_s)
        except Exception as error:
            raise self._unreachable(error) from error
        if not httpx.codes.is_success(head.status_code):
            retry_after = [header for header in head.headers if header[0] == b"retry-after"]
            reason = {"reason_phrase": head.reason}
            raise _refusal(httpx.Response(head.status_code, headers=retry_after, content=content, extensions=reason))
        return content

    async def _send(
        self,
        method: str,
        path: str,
        body: BaseModel | str | None = None,
        extra_s: float = 0,
        *,
        headers: dict[str, str] | None = None,
    ) -> httpx.Response:
        try:
            response = await self._http.request(
                method,
                path,
                content=body.model_dump_json() if isinstance(body, BaseModel) else body,
                headers=({} if body is None else {"content-type": "application/json"}) | (headers or {}),
                timeout=httpx.Timeout(self._timeout_s, read=self._timeout_s + extra_s),
            )
        except Exception as error:  # httpx lets some of its layers' errors through, such as a TLS alert
            if self._http.is_closed:
                raise
            raise self._unreachable(error) from error
        if not response.is_success:
            raise _refusal(response)
        return response
