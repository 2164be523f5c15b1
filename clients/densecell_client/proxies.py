"""Which proxy, if any, the environment names for an address.

httpx's own reading sends loopback through the proxy, token and all, and fails on entries about other hosts.
"""

import importlib.util
import ipaddress
import urllib.request

import httpx

from densecell_client.errors import InvalidInputError

_DEFAULT_PORTS = {"http": 80, "https": 443}
_MAX_PORT = 65535


def check_port(address: httpx.URL, field: str) -> None:
    if address.port is not None and not 1 <= address.port <= _MAX_PORT:
        raise InvalidInputError(f"there is no port {address.port}; they run from 1 to {_MAX_PORT}", field)


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _is_this_machine(host: str) -> bool:
    if (address := _ip(host)) is not None:
        return address.is_loopback or address.is_unspecified
    return f".{host}".endswith(".localhost")


def _exempts(entry: str, host: str, address: httpx.URL) -> bool:
    """An entry of `no_proxy` is `*`, a domain, an IP address or a range, with or without a scheme and a port."""
    scheme, _, name = entry.rpartition("://")
    if scheme not in ("", "all", address.scheme):
        return False
    if name.count(":") == 1 or "]:" in name:
        name, _, port = name.rpartition(":")
        if port != str(address.port or _DEFAULT_PORTS[address.scheme]):
            return False
    if name == "*":
        return True
    if (ip := _ip(host)) is None:
        return f".{host}".endswith("." + name.strip("*."))
    try:
        return ip in ipaddress.ip_network(name.replace("[", "").replace("]", ""), strict=False)
    except ValueError:
        return False


def proxy_for(address: httpx.URL) -> httpx.Proxy | None:
    """Raises `InvalidInputError`, naming the variable, if the proxy that applies cannot be used."""
    if _is_this_machine(host := address.host.rstrip(".")):
        return None
    named = urllib.request.getproxies()
    kind = address.scheme if named.get(address.scheme) else "all"
    exempt = named.get("no", "").lower().replace(",", " ").split()
    if not (url := named.get(kind)) or any(_exempts(entry, host, address) for entry in exempt):
        return None
    variable = f"{kind.upper()}_PROXY"
    try:
        proxy = httpx.Proxy(url if "://" in url else f"http://{url}")
    except (ValueError, httpx.InvalidURL):  # its text may hold a password
        raise InvalidInputError("is not a proxy's address, such as http://proxy:3128", variable) from None
    check_port(proxy.url, variable)
    if proxy.url.scheme.startswith("socks") and importlib.util.find_spec("socksio") is None:
        raise InvalidInputError(f"a SOCKS proxy needs `pip install socksio`; or add {host} to no_proxy", variable)
    return proxy
