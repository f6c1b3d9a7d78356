"""What the publisher knows of where its results' input comes from."""

from typing import NamedTuple, Protocol


class Origin(Protocol):
    """A source, as health and the page see it."""

    name: str
    is_live: bool
    connected: bool
    behind: bool
    lost: int


class Posted(NamedTuple):
    """A message in the inbox, whose gateway cannot send it again."""

    arrived: float
    topic: str
    body: bytes
