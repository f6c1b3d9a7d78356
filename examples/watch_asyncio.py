"""Watch contacts that come from your own asyncio code."""

import asyncio
from collections.abc import AsyncIterator
from itertools import combinations

from stream_cliques import Rule, watch


async def badges() -> AsyncIterator[tuple[str, str, int]]:
    for second in range(0, 100, 10):
        for u, v in combinations(["Ada", "Ben", "Cy"], 2):
            yield u, v, second
        await asyncio.sleep(0.01)


async def main() -> None:
    async with watch(badges(), delta=30, rules=[Rule("trio", size=3, held_for=60)]) as feed:
        async for event in feed:
            print(event.get("state", event["event"]), event["members"])


asyncio.run(main())
