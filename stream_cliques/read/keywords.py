"""The keywords for the shape of a log. Every function that reads one hands them whole to `ReadPlan`."""

from collections.abc import Sequence
from datetime import datetime
from typing import TypedDict

from stream_cliques.model.times import Duration


class ShapeKeywords(TypedDict, total=False):
    end: str | None
    duration: str | None
    up_down: str | None
    weight: str | None
    split: str | None
    within: Duration | None
    radius: float | None
    fold_case: bool
    ignore: str | Sequence[str]
    max_stay: Duration | None
    max_nodes: int
    device: str | None
    strongest: str | None
    nearest: str | None
    until_next: bool
    fold_mac: bool
    header: str | None
    preset: str | None
    origin: str | datetime | None
