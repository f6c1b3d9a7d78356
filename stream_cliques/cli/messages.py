"""What the command says on standard error."""

import sys

from stream_cliques.output.text import printable


def say(message: str) -> None:
    lines = "\n".join(map(printable, message.split("\n")))
    print(f"stream-cliques: {lines}", file=sys.stderr, flush=True)
