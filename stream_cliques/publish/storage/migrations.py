"""What a watch, a collector or a shard saved beside its sites in an earlier format, in today's form."""

import math
from typing import Any

from stream_cliques.model.saved_rows import saved_rows
from stream_cliques.pipeline.checkpoint import FORMAT
from stream_cliques.pipeline.migrations import named, old_row, upgraded_mutes

Document = dict[str, Any]


def upgraded_watch(old: Document) -> Document:
    if "format" in old:
        return old
    clock = named(old.get("clock", (0.0, 0.0, 0.0)), "seconds", "listened", "stepped")
    feed = upgraded_feed(old.pop("pipeline"), clock["seconds"])
    return _with_health_and_retention(old) | {"clock": clock, "feed": feed, "record": old.get("record", [])}


def upgraded_collector(old: Document) -> Document:
    if "format" in old:
        return old
    held = old["dispatch"]["held"]
    old["dispatch"]["held"] = [
        {"rule": rule, "site": site, **upgraded_mutes(each)} for rule, site, each in held
    ]
    old["times"] = [named(each, "site", "time", "per_second") for each in old["times"]]
    return _with_health_and_retention(old)


def _with_health_and_retention(old: Document) -> Document:
    health, retention = old.get("health"), old.get("retention")
    return old | {
        "format": FORMAT,
        "health": health and upgraded_health(health),
        "retention": retention and named(retention, "time", "latest", "doubt"),
    }


def upgraded_feed(old: Document, seconds: float) -> Document:
    """`seconds` is the saved reading of the clock by which rows wait."""
    lookout = old.get("lookout", {"time": [None, 0.0, 0.0], "speakers": [], "seen": []})
    partitions = []
    for number, rows in old["partitions"]:
        batches = saved_rows(old_row(row, site) for site, row in rows)
        batches = [batch | {"arrivals": [seconds] * len(batch["ticks"])} for batch in batches]
        partitions.append(
            {"number": number, "heard": seconds, "passed": -math.inf, "rows": batches, "positions": []}
        )
    return {
        "counts": old["counts"],
        "decoder": old["decoder"],
        "monitor": {
            **named(lookout["time"], "time", "began", "listened"),
            "heartbeats": [
                named(each, "site", "device", "time", "is_silent") for each in lookout["speakers"]
            ],
            "members": lookout["seen"],
        },
        "partitions": partitions,
        "gathered": saved_rows(old_row(row, site) for site, rows in old["paced"] for row in rows),
    }


def upgraded_health(old: Document) -> Document:
    of_devices = "cause", "site", "devices", "count", "clock_error", "last", "probation"
    return {
        "problems": old["problems"],
        "periods": [named(each, "start", "received", "faults") for each in old["periods"]],
        "waits": [named(each, "cause", "awaited", "since") for each in old["waits"]],
        "received": old["received"],
        "faulty": [named(each, *of_devices) for each in old.get("suspects", ())],
        "errors": [],
    }
