"""A site as an earlier format saved it, in today's form. docs/formats.md lists the formats.

Each step leads to the next format. Up to format 3, most values stood in lists by position, and each search
was a whole saved stream with a watermark and waiting contacts of its own.
"""

import base64
from collections import Counter
from collections.abc import Iterable
from itertools import repeat
from typing import Any

from stream_cliques.model.batch import OPEN, WEIGHT_UNIT, Contact
from stream_cliques.model.clock import fine_epoch_unit
from stream_cliques.model.events import stable_id
from stream_cliques.model.saved_rows import decoded, saved_rows
from stream_cliques.model.saved_values import decode_labels, encode_style
from stream_cliques.model.ticks import Extras
from stream_cliques.model.times import INT, UNIT, UNITS_PER_SECOND, read_time
from stream_cliques.pipeline import checkpoint
from stream_cliques.pipeline.forgetting import stand_ins_in
from stream_cliques.pipeline.now import Now
from stream_cliques.search.driver import Totals
from stream_cliques.stream.saved import SavedStream, decode_pairs

Document = dict[str, Any]
Streams = dict[str, SavedStream]  # by their role, "follower" or "lister"


def upgraded_site(data: bytes) -> bytes:
    if checkpoint.is_current_format(data):
        return data
    line, _, rest = data.partition(b"\n")
    site, streams = decoded(line, None), {}
    if "clock" in site:
        for role, size in site["streams"].items():
            streams[role], rest = SavedStream(rest[:size]), rest[size:]
        if stand_ins_in(data):
            _mend_after_forget(site)
    elif "finder" in site:
        streams = _streams_of_format_1(site)
        site = _from_format_2(site, _main(streams))
    else:
        streams = {role: _opened(text) for role, text in site["streams"].items()}
        site = _from_format_2(site, _main(streams))
    return checkpoint.packed(None, *_from_format_3(site, streams))


def _opened(text: str) -> SavedStream:
    return SavedStream(base64.b64decode(text))


def _main(streams: Streams) -> SavedStream:
    return streams.get("follower") or streams["lister"]


def named(values: Iterable[Any], *names: str) -> Document:
    """A list by position, with its fields named."""
    return dict(zip(names, values, strict=False))


def old_row(fields: list[Any], site: str | None = None) -> Contact:
    """The time gives the row's style, and the moment its exact value."""
    u, v, time, *more = fields
    return Contact(u, v, *read_time(time), site)._replace(**(more[0] if more else {}))


def _old_rows(rows: Iterable[list[Any]]) -> list[Document]:
    return saved_rows(map(old_row, rows))


def _streams_of_format_1(site: Document) -> Streams:
    """In format 1 each rule had a stream of its own, and named a stay by its start, Δ before it formed."""
    streams = {"lister": (lister := _opened(site["finder"]["stream"]))}
    settings = lister.gate.settings
    for rule in site["rules"].values():
        if "incidents" in rule["monitor"]:
            if settings.clip:  # the lister's runs may have been cut, but a rule's were not
                streams["follower"] = _opened(rule["monitor"]["finder"]["stream"])
            for *_, stays in rule["monitor"]["incidents"]:
                stays[:] = [[start + settings.delta, member] for start, member in stays]
    *earlier, late = site["finder"]["earlier_counts"]
    counts = list(Totals(*lister.search.counts).plus(Totals(*earlier))[:4])
    others = {"late": lister.header["late"] + late, "self_contacts": lister.header["self_contacts"]}
    for stream in streams.values():
        stream.search.counts = counts
        stream.header |= others
    return streams


def _from_format_2(site: Document, stream: SavedStream) -> Document:
    """Formats 1 and 2 counted waiting times from each start of a watch."""
    gate, guard, early, sightings = stream.gate, site["guard"], site.get("early"), site.get("sightings")
    steady, reading = early["lead"] if early else (None, 0.0)
    style, settings = gate.style or INT, gate.settings
    times = [fields[3]["moment"] for fields in (sightings or {}).get("seen", ())]
    if gate.earliest is not None:
        times.append(gate.latest)
    per_second = UNITS_PER_SECOND[settings.time_unit or "s"]
    if settings.time_unit is None and not settings.assumes_seconds:
        per_second = fine_epoch_unit((gate.watermark or 0) / UNIT) or 1
    leaps = None
    if guard:
        waits = zip(guard["held"], guard.get("waited", repeat(0.0)), strict=False)
        leaps = {"newest": guard["now"], "held": [[-waited, [row]] for row, waited in waits]}
        leaps |= {"suspects": guard["suspects"], "ahead_since": None, "has_warned": False}
    return {
        "clock": {
            "now": Now(0.0, 0.0, 0.0),
            "per_second": per_second,
            "flags": [
                gate.style is not None,
                bool(early),
                False,
                style.kind == "datetime" and style.zone is None,
            ],
            "readings": [steady, reading, None],
            "votes": [],
        },
        "leaps": leaps,
        "early": {
            "was_ahead": bool(early and early["was_ahead"]),
            "waiting": early["waiting"] if early else [],
            "unreported": [],
            "times": [0.0, 0, -1.0],
        },
        "silence": [0.0, None, None, False],
        "intake": {"counts": {}, "times": [None, max(times, default=None)], "pairer": sightings or {}},
        "search": {"listed": site.get("listed"), "rules": site["rules"], "untaken": {}, "next_expiry": None},
        "counts": {},
        "outcome": [[], [], [], []],
    }


def _mend_after_forget(site: Document) -> None:
    """Repair what `forget` of release 20fee4f did to a site, and count the waiting rows that it destroyed.

    In a list of exactly three rows that began with one of the person's, it replaced the second with null.
    """
    pairer = site["intake"].get("pairer", {})
    waiting = [site["intake"].get("waiting"), site["early"]["waiting"]]
    waiting += [rows for _, rows in (site["leaps"] or {}).get("held", ())]
    others = [site["early"]["unreported"], *map(pairer.get, ("seen", "judged", "undecided", "ups", "fixes"))]
    if None in pairer.get("fixes", ()) and pairer["paired"] > 1:
        pairer["paired"] -= 1
    site["counts"]["rejected"] = site["counts"].get("rejected", 0) + sum(
        None in rows for rows in waiting if rows
    )
    for rows in waiting + others:
        if rows and None in rows:
            rows.remove(None)


def _from_format_3(site: Document, streams: Streams) -> tuple[Document, dict[str, bytes]]:
    searches, tables = {}, {}
    for old_role, role in ("follower", "rules"), ("lister", "cliques"):
        if (stream := streams.get(old_role)) is not None:
            searches[role], tables[role] = stream.search.packed()
            searches[role]["queue"] = saved_rows(_contacts(stream, "ready"))
    events, messages, *_ = site["outcome"]  # its rejections and warnings were taken before each commit
    document = {
        "clock": _clock(site),
        "idle": named(site["silence"], "last_row", "due", "idle", "has_warned"),
        "timeline": _timeline(site, _main(streams)),
        "search": _search(site["search"], _main(streams)) | {"searches": searches},
        "earlier_counts": site["counts"],
        "outcome": {"events": events, "messages": messages, "rejections": [], "warnings": []},
    }
    return document, tables


def _contacts(stream: SavedStream, key: str) -> list[Contact]:
    """Those that a stream had `ready` for its engine, or `waiting` for lateness."""
    style, extras, contacts = stream.gate.style or INT, stream.gate.extras, []
    for moment, *pairs in stream.header[key]:
        for u, v, *span in decode_pairs(*pairs):
            end, weight = span or (moment, WEIGHT_UNIT)
            end, weight = (
                end if extras & Extras.LASTING else None,
                weight if extras & Extras.WEIGHTED else None,
            )
            contacts.append(Contact(u, v, moment, style, end=end, weight=weight))
    return contacts


def _clock(site: Document) -> Document:
    clock, early, jumps = site["clock"], site["early"], site["leaps"]
    if jumps is not None:
        held = [(arrived, batch) for arrived, rows in jumps["held"] for batch in _old_rows(rows)]
        jumps |= {
            "held": [batch | {"arrivals": [arrived] * len(batch["ticks"])} for arrived, batch in held],
            "suspects": [named(each, "device", "time") for each in jumps["suspects"]],
        }
    votes = {
        name: [vote[place] for vote in clock["votes"]]
        for place, name in enumerate(["times", "heard", "right_since"])
    }
    return {
        "now": named(clock["now"], *Now._fields),
        "per_second": clock["per_second"],
        **named(clock["flags"], "has_begun", "is_current", "has_agreed", "is_local"),
        **named(clock["readings"], "steady_skew", "last_skew", "read_at"),
        "votes": {"devices": [vote[3:] for vote in clock["votes"]], **votes},
        "jumps": jumps,
        **named(early["times"], "report_at", "present", "looked_at"),
        "skew": 0.0,
        "has_found_one_ahead": early["was_ahead"],
        "unreported": _old_rows(early["unreported"]),
    }


def _timeline(site: Document, stream: SavedStream) -> Document:
    intake, gate = site["intake"], stream.gate
    watermark, newest = intake.get("times", (None, None))
    watermark = max((each for each in (watermark, gate.watermark) if each is not None), default=None)
    if newest is None and gate.earliest is not None:
        newest = gate.latest
    counts, pairer, waiting = (
        Counter(intake["counts"]),
        intake.get("pairer", {}),
        _contacts(stream, "waiting"),
    )
    counts["late"] += stream.header["late"]
    if gate.lateness and "seen" in pairer:
        # Format 2 paired sightings as they came, and let their contacts wait. They are paired again instead.
        unpaired = [row for row in pairer["seen"] if watermark is None or old_row(row).moment > watermark]
        pairer["seen"] = [row for row in pairer["seen"] if row not in unpaired]
        counts.subtract({"received": len(waiting), "sightings": len(unpaired)})
        waiting = list(map(old_row, unpaired))
    waiting += map(old_row, [*intake.get("waiting", ()), *site["early"]["waiting"]])
    return {
        "watermark": watermark,
        "newest": newest,
        "position": watermark,
        "waiting": saved_rows(waiting),
        "pairer": _pairer(pairer) if pairer else _ups_of(stream),
        "counts": counts,
    }


def _pairer(old: Document) -> Document:
    pairer: Document = {key: old[key] for key in ("last", "paired") if key in old}
    pairer |= {
        key: _old_rows(old[key]) for key in ("seen", "judged", "undecided", "ups", "fixes") if key in old
    }
    pairer |= named(old.get("last_times") or (), "last_start", "last_end")
    if "visits" in old:
        pairer["visits"] = _old_rows(row for row, _, _ in old["visits"])
        pairer["arrived"] = [arrived for _, arrived, _ in old["visits"]]
        pairer["at_least_until"] = [until for _, _, until in old["visits"]]
    return pairer


def _ups_of(stream: SavedStream) -> Document:
    """Without --max-stay, it was the stream that remembered each pair's latest `up`."""
    style, watermark = stream.gate.style or INT, stream.gate.watermark or 0
    ups = sorted((moment, decode_labels(pair)) for pair, moment in stream.header.get("ups", ()))
    return {"ups": saved_rows(Contact(u, v, at, style, end=OPEN) for at, (u, v) in ups if at <= watermark)}


def _search(old: Document, stream: SavedStream) -> Document:
    gate, listed = stream.gate, old["listed"]
    last_seen = old.get("whereabouts", {"spoke": [], "seen": [], "covered": []})
    return {
        "watermark": gate.watermark,
        "is_closed": stream.header["closed"],
        "style": encode_style(gate.style, gate.watermark or 0),
        "extras": gate.extras,
        "latest": None if gate.earliest is None else gate.latest,
        "last_end": gate.last_end,
        "self_contacts": stream.header["self_contacts"],
        "stray_downs": 0,
        "long_search": listed and named(listed[0], "is_closing", "instant") | {"handed_on": listed[1]},
        "closed_events": old["untaken"].get("closed", []),
        "other_events": old["untaken"].get("others", []),
        "rules": {name: _rule(rule) for name, rule in old["rules"].items()},
        **named(old.get("alerts", ([], [], [])), "alerts", "retired", "never_sent"),
        "next_expiry": old["next_expiry"],
        "last_seen": {
            "heard": [named(each, "device", "moments") for each in last_seen["spoke"]],
            "seen": [named(each, "node", "device", "place", "moments") for each in last_seen["seen"]],
            "covered": last_seen["covered"],
        },
    }


def _rule(old: Document) -> Document:
    monitor, limit = old["monitor"], old["limit"]
    if "incidents" in monitor:
        monitor = {"incidents": list(map(_incident, monitor["incidents"]))}
    else:
        names = "kind", "state", "at", "expected", "observed", "members"
        monitor["detector"]["findings"] = [named(each, *names) for each in monitor["detector"]["findings"]]
    if limit and "waiting" not in limit:  # format 2 kept only the ids of the incidents that were held back
        limit["waiting"] = dict.fromkeys(limit["muted"])
    return {
        "digests": old.get("digests") or [stable_id(old["definition"])],
        "key": old.get("key"),
        "monitor": monitor,
        "open": old["open"],
        "unsent": old.get("unsent", list(limit["waiting"]) if limit else []),
        "mutes": upgraded_mutes(old.get("mutes", {"times": [False, None, 0], "waiting": {}})),
        "limit": limit and {key: limit[key] for key in ("ends", "sent", "held_back", "waiting")},
    }


def upgraded_mutes(old: Document) -> Document:
    return named(old["times"], "is_ordered", "lifted", "since") | {"waiting": old["waiting"]}


def _incident(old: list[Any]) -> Document:
    name, since, announced_size, until, left, stays, *more = old
    return {
        "id": name,
        "since": since,
        "announced_size": announced_size,
        "until": until,
        "left": {"members": [member for member, _ in left], "times": [time for _, time in left]},
        "stays": {"stay_names": [stay for stay, _ in stays], "members": [member for _, member in stays]},
        **named(more[0] if more else [None] * 4, "centre", "place", "device", "reported"),
    }
