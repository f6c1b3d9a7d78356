"""Where a server listens, and who may use it. Who met whom is personal data."""

import hmac
import ipaddress
import os
import re
import socket
from dataclasses import dataclass, field
from typing import Self

from stream_cliques.errors import SettingsError, shown

TOKEN_VARIABLE, HOSTS_VARIABLE = "STREAM_CLIQUES_TOKEN", "STREAM_CLIQUES_HOSTS"
SHORTEST_TOKEN = 16
_HOST = r"(?:\[(?P<bracketed>[0-9a-f:.]+)\]|(?P<plain>[\w.-]+))"


@dataclass(frozen=True)
class Access:
    host: str
    port: int
    token: str | None = field(repr=False)
    names: frozenset[str]  # that a Host header may give, besides addresses

    @classmethod
    def read(cls, serve: int | str) -> Self:
        if (address := host_and_port(str(serve))) is None:
            raise SettingsError(f"serve is {shown(serve)}, but must be PORT or HOST:PORT, such as 8080.")
        host, port = address
        token = read_token(TOKEN_VARIABLE, host, "the page shows who met whom")
        names = {
            "localhost",
            *filter(None, os.environ.get(HOSTS_VARIABLE, "").lower().replace(",", " ").split()),
        }
        if not _is_loopback(host):
            names |= {host, socket.gethostname().lower()}
        return cls(host, port, token, frozenset(names))

    def allows_host(self, header: str | None) -> bool:
        """Another site can point its own name at this address, and its scripts could then read the page."""
        match = re.fullmatch(rf"{_HOST}(?::\d+)?", (header or "").strip().lower(), re.A)
        if match is None:
            return False
        name = (match["bracketed"] or match["plain"]).removesuffix(".")
        return name in self.names or _is_loopback(name) or (not _is_loopback(self.host) and _is_address(name))

    def allows_token(self, given: str | None) -> bool:
        return self.token is None or is_token(given, self.token)


def host_and_port(text: str) -> tuple[str, int] | None:
    match = re.fullmatch(rf"(?:{_HOST}?:)?(?P<port>\d{{1,5}})", text.strip().lower(), re.A)
    if match is None or int(match["port"]) > 65535:
        return None
    return match["bracketed"] or match["plain"] or "127.0.0.1", int(match["port"])


def read_token(variable: str, host: str, danger: str) -> str | None:
    """Away from loopback there must be one."""
    token = os.environ.get(variable) or None
    if token is None and not _is_loopback(host):
        raise SettingsError(
            f"others can reach {host}, and {danger}. Set {variable} to a secret "
            f"of {SHORTEST_TOKEN} or more characters, or serve on 127.0.0.1."
        )
    if token is not None and not re.fullmatch(rf"[\w.~+/=-]{{{SHORTEST_TOKEN},}}", token, re.A):
        raise SettingsError(
            f"{variable} must be {SHORTEST_TOKEN} or more letters, digits or marks from ._~+/=-. "
            "Make one with: openssl rand -hex 16"
        )
    return token


def is_token(given: str | None, token: str) -> bool:
    return given is not None and hmac.compare_digest(given.encode(errors="replace"), token.encode())


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _is_loopback(host: str) -> bool:
    return host == "localhost" or (_is_address(host) and ipaddress.ip_address(host).is_loopback)
