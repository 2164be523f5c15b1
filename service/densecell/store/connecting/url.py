"""Reading `--redis-url`: one server's address, or the Sentinels that know which server is the primary."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio.connection import Connection, parse_url

from densecell_client.errors import InvalidInputError

_SENTINEL_PORT = 26379
_SENTINEL_FORM = "redis+sentinel://[[USER]:PASSWORD@]HOST[:PORT],HOST[:PORT],.../NAME[/DB]"


@dataclass(frozen=True)
class Address:
    connection_class: Any
    options: dict[str, Any] = field(repr=False)  # of a connection to the server
    sentinels: list[dict[str, Any]] = field(default_factory=list, repr=False)  # of a connection to each Sentinel
    service: str = ""  # the name under which the Sentinels watch the primary


def _plain(url: str) -> Address:
    options: dict[str, Any] = dict(parse_url(url))
    return Address(options.pop("connection_class", Connection), options)


def _with_sentinels(scheme: str, rest: str) -> Address:
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    credentials, at, hosts = authority.rpartition("@")
    service, _, database = path.rstrip("/").partition("/")
    places = [urlsplit(f"//{host.strip()}") for host in hosts.split(",")]
    if not service or not all(place.hostname for place in places) or not (database or "0").isdecimal():
        raise ValueError
    server = _plain(f"{scheme}://{credentials}{at}primary/{database}?{query}")
    common = {name: value for name, value in server.options.items() if name.startswith("ssl_")}
    common |= {name: server.options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    distinct = dict.fromkeys((place.hostname, place.port or _SENTINEL_PORT) for place in places)
    sentinels = [common | {"host": host, "port": port} for host, port in distinct]
    return Address(server.connection_class, server.options, sentinels, unquote(service))


def read_address(url: str) -> Address:
    scheme, _, rest = url.partition("://")
    sentinel = scheme.lower() in {"redis+sentinel", "rediss+sentinel"}
    try:
        return _with_sentinels(scheme.lower().removesuffix("+sentinel"), rest) if sentinel else _plain(url)
    except ValueError:  # its text can quote the password
        forms = (
            f"of the form {_SENTINEL_FORM}"
            if sentinel
            else "a redis://, rediss://, redis+sentinel:// or unix:// address"
        )
        raise InvalidInputError(f"is not {forms}", "--redis-url") from None
