"""Reading `--redis-url`: one server's address, or the Sentinels that know which server is the primary.

People paste passwords in as they are. So the address is split here, where `+`, `#` and the like stand for themselves,
and the Redis client gets it with each part escaped.
"""

import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from redis.asyncio.connection import Connection, parse_url

from densecell_client.errors import InvalidInputError

_SENTINEL_PORT = 26379
_SENTINEL_FORM = "redis+sentinel://[[USER]:PASSWORD@]HOST[:PORT],HOST[:PORT],.../NAME[/DB]"
_OPTIONS_BEGIN = re.compile(r"\?(?=&*\w+=|$)")


@dataclass(frozen=True)
class Address:
    connection_class: Any
    options: dict[str, Any] = field(repr=False)  # of a connection to the server
    sentinels: list[dict[str, Any]] = field(default_factory=list, repr=False)  # of a connection to each Sentinel
    service: str = ""  # the name under which the Sentinels watch the primary


def cluster_refusal() -> InvalidInputError:
    return InvalidInputError(
        "names a Redis Cluster, which densecell cannot use, since one script needs keys of many slots; "
        "use a single server, with replicas and redis+sentinel:// for failover",
        "--redis-url",
    )


def _escaped(part: str, safe: str = "") -> str:
    return quote(unquote(part, errors="strict"), safe)


def _split(scheme: str, rest: str) -> tuple[str, str, str]:
    """The credentials with their `@`, what they open, and the options. The first and the last are escaped."""
    head, query = [*_OPTIONS_BEGIN.split(rest, maxsplit=1), ""][:2]
    if scheme == "unix":  # its path may hold an '@' too
        credentials, at, path = ("", "", head[1:]) if head.startswith("/") else head.partition("@/")
        place = f"/{path}" if at or not credentials else head
    else:
        credentials, at, place = head.rpartition("@")
    user, colon, password = credentials.partition(":") if at else ("", "", "")
    options = [option.split("=", 1) for option in query.split("&") if option]
    query = "&".join(f"{name}={_escaped(value)}" for name, value in options)
    return f"{_escaped(user)}{colon}{_escaped(password)}{at[:1]}", place, query


def _plain(scheme: str, credentials: str, place: str, query: str) -> Address:
    if scheme == "unix":
        place = _escaped(place, "/")
    elif not re.fullmatch(r"[^/?#,]*/*\d*/*", place):  # the client would pass over the rest, and use database 0
        raise ValueError
    options: dict[str, Any] = dict(parse_url(f"{scheme}://{credentials}{place}?{query}"))
    return Address(options.pop("connection_class", Connection), options)


def _with_sentinels(scheme: str, credentials: str, place: str, query: str) -> Address:
    hosts, _, path = place.partition("/")
    service, _, database = path.rstrip("/").partition("/")
    places = [urlsplit(f"//{host.strip()}") for host in hosts.split(",")]
    if not service or not all(place.hostname for place in places):
        raise ValueError
    server = _plain(scheme, credentials, f"primary/{database}", query)
    common = {name: value for name, value in server.options.items() if name.startswith("ssl_")}
    common |= {name: server.options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    distinct = dict.fromkeys((place.hostname, place.port or _SENTINEL_PORT) for place in places)
    sentinels = [common | {"host": host, "port": port} for host, port in distinct]
    return Address(server.connection_class, server.options, sentinels, unquote(service))


def read_address(url: str) -> Address:
    scheme, _, rest = url.strip().partition("://")
    if "cluster" in (scheme := scheme.lower()) and rest:
        raise cluster_refusal()
    sentinel = scheme in {"redis+sentinel", "rediss+sentinel"}
    try:
        return (_with_sentinels if sentinel else _plain)(scheme.removesuffix("+sentinel"), *_split(scheme, rest))
    except ValueError:  # its text can quote the password
        forms = (
            f"of the form {_SENTINEL_FORM}"
            if sentinel
            else "one redis://, rediss://, redis+sentinel:// or unix:// address"
        )
        raise InvalidInputError(
            f"is not {forms}; in a password, write % as %25, & as %26 and ? as %3F", "--redis-url"
        ) from None
