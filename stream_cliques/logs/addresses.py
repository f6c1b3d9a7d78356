"""A broker's URL. Complaints never quote it, since a mistyped one may hold a password."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import parse_qsl, unquote

from stream_cliques.errors import SettingsError

_HOST = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?", re.A)


@dataclass(frozen=True)
class Address:
    scheme: str
    user: str | None
    hosts: tuple[tuple[str, int], ...]
    topic: str
    query: dict[str, str]

    @property
    def servers(self) -> str:
        return ",".join(f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in self.hosts)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.servers}/{self.topic}"


def read_address(url: str, *, port: int, keys: Mapping[str, str], example: str, secret: str) -> Address:
    """`keys` are those that may follow the ?, each with a word for its value."""
    # Not urlsplit, which would take MQTT's wildcard # for the start of a fragment.
    scheme, _, rest = url.partition("://")
    authority, _, path = rest.partition("/")
    path, _, query = path.partition("?")
    user, _, servers = authority.rpartition("@")
    if ":" in user:
        raise SettingsError(f"the broker's URL holds a password, which any user can see. Put it in {secret}.")
    matches = [_HOST.fullmatch(server) for server in servers.split(",")]
    hosts = tuple((match[1] or match[2], int(match[3] or port)) for match in matches if match)
    if len(hosts) < len(matches) or not all(0 < number < 65536 for _, number in hosts) or not path:
        raise SettingsError(f"the broker's URL needs a host and a topic, as in {example}.")
    given = dict(parse_qsl(query, keep_blank_values=True))
    if given.keys() - set(keys) or not all(given.values()):
        forms = ", ".join(f"{key}={value}" for key, value in keys.items())
        raise SettingsError(f"after ?, the broker's URL takes only {forms}.")
    return Address(scheme.lower(), unquote(user) or None, hosts, unquote(path), given)
