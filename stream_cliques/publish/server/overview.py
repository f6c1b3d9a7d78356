"""What the page and the metrics see of some sites: a watch's own, or those of a collector's workers."""

import heapq
from typing import Any, NamedTuple, Protocol

from stream_cliques.model.events import Event
from stream_cliques.pipeline.checkpoint import SiteTime
from stream_cliques.pipeline.options import PipelineOptions

MOST_GROUPS = 2000


class Headline(NamedTuple):
    """The fields are keys of the health."""

    time: Any
    lag_seconds: float | None
    sites: int
    contacts: dict[str, int]
    open_incidents: int


class OpenItems(NamedTuple):
    """The fields are keys of the status. Each list holds the largest, or the latest."""

    sites: list[str]
    group_count: int | None  # None if a crowd has too many to count
    groups: list[Event]
    gathering_count: int
    gatherings: list[Event]
    incidents: list[Event]


class Overview(Protocol):
    """Only `options` and `some_time` may be asked without the lock."""

    @property
    def options(self) -> PipelineOptions: ...

    @property
    def received(self) -> int: ...

    @property
    def is_current(self) -> bool:
        """False while nothing is known of any site's present."""

    @property
    def rule_texts(self) -> dict[str, str]:
        """Each rule in words, by its name."""

    def some_time(self) -> SiteTime | None: ...

    def totals(self) -> Headline: ...

    def open_items(self) -> OpenItems: ...


def largest(items: list[Event]) -> list[Event]:
    return heapq.nlargest(MOST_GROUPS, items, key=lambda each: len(each.get("present", each["members"])))
