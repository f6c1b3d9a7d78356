"""The saved form of a site: a line of JSON, and then its saved streams."""

from typing import Any

from stream_cliques.model.saved_rows import decoded, encoded


def packed(document: dict[str, Any], streams: dict[str, bytes]) -> bytes:
    sizes = {"streams": {role: len(data) for role, data in streams.items()}}
    return b"".join([encoded(document | sizes), b"\n", *streams.values()])


def unpacked(data: bytes, zone: Any) -> tuple[dict[str, Any], dict[str, bytes]]:
    """A document of format 1 or 2 has no "clock", and holds its streams itself."""
    line, _, rest = data.partition(b"\n")
    document, streams = decoded(line, zone), {}
    for role, size in document["streams"].items() if "clock" in document else ():
        streams[role], rest = rest[:size], rest[size:]
    return document, streams
