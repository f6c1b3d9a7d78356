"""A site as a state file of an earlier format holds it, in today's form."""

import base64
from itertools import repeat
from typing import Any

from stream_cliques.model.times import INT, UNIT, TimeStyle
from stream_cliques.pipeline.now import Now
from stream_cliques.pipeline.options import SiteOptions
from stream_cliques.search.driver import Totals
from stream_cliques.search.findings import Findings
from stream_cliques.stream import saved


def upgraded(site: dict[str, Any], options: SiteOptions) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The document and the saved streams.

    Formats 1 and 2 counted waiting times from each start of a watch.
    """
    site = _from_format_1(site, options.engine) if "finder" in site else site
    streams = {role: base64.b64decode(text) for role, text in site["streams"].items()}
    gate = saved.SavedStream(next(iter(streams.values()))).gate
    guard, early, sightings = site["guard"], site.get("early"), site.get("sightings")
    steady, reading = early["lead"] if early else (None, 0.0)
    style: TimeStyle = gate.style or INT
    seen = [fields[3]["moment"] for fields in (sightings or {}).get("seen", ())]
    newest = max([*seen, *[gate.latest] * (gate.earliest is not None)], default=None)
    document: dict[str, Any] = {
        "clock": {
            "now": Now(0.0, 0.0, 0.0),
            "per_second": options.unit_shown_by((gate.watermark or 0) / UNIT),
            "flags": [
                gate.style is not None,
                bool(early),
                False,
                style.kind == "datetime" and style.zone is None,
            ],
            "readings": [steady, reading, None],
            "votes": [],
        },
        "leaps": guard
        and {
            "newest": guard["now"],
            "held": [
                [-waited, [row]]
                for row, waited in zip(guard["held"], guard.get("waited", repeat(0.0)), strict=False)
            ],
            "suspects": guard["suspects"],
            "ahead_since": None,
            "has_warned": False,
        },
        "early": {
            "was_ahead": bool(early and early["was_ahead"]),
            "waiting": early["waiting"] if early else [],
            "unreported": [],
            "times": [0.0, 0, -1.0],
        },
        "silence": [0.0, None, None, False],
        "intake": {"counts": {}, "unchecked": 0, "times": [None, newest], "pairer": sightings or {}},
        "search": {"listed": site.get("listed"), "rules": site["rules"], "untaken": {}, "next_expiry": None},
        "counts": {},
        "outcome": [[], [], [], []],
    }
    return document, streams


def _from_format_1(site: dict[str, Any], engine: str) -> dict[str, Any]:
    """In format 1 each rule had a stream of its own, and named a stay by its start, Δ before it formed."""
    data = {"lister": site["finder"]["stream"]}
    lister = saved.SavedStream(base64.b64decode(data["lister"])).opened(engine, Findings(formed=True))
    *counts, late = site["finder"]["earlier_counts"]
    totals = lister.driver.totals().plus(Totals(*counts))
    for rule in site["rules"].values():
        if "incidents" in rule["monitor"]:
            if lister.settings.clip:  # the lister's runs may have been cut, but a rule's were not
                data["follower"] = rule["monitor"]["finder"]["stream"]
            for *_, stays in rule["monitor"]["incidents"]:
                stays[:] = [[start + lister.settings.delta, member] for start, member in stays]
    streams = {}
    for role, text in data.items():
        stream = saved.SavedStream(base64.b64decode(text)).opened(engine, Findings(formed=True))
        stream.driver.earlier_totals, stream.late = totals, lister.late + late
        stream.self_contacts = lister.self_contacts
        streams[role] = base64.b64encode(saved.encode(stream)).decode()
    return {"streams": streams, "rules": site["rules"], "guard": site["guard"]}


def mend_after_forget(document: dict[str, Any]) -> int:
    """Repair what `forget` of release 20fee4f did to a site. Returns how many waiting rows it had destroyed.

    In a list of exactly three rows that began with one of the person's, it replaced the second with null.
    """
    pairer = document["intake"].get("pairer", {})
    waiting = [document["intake"].get("waiting"), document["early"]["waiting"]]
    waiting += [rows for _, rows in (document["leaps"] or {}).get("held", ())]
    others = [
        document["early"]["unreported"],
        *map(pairer.get, ("seen", "judged", "undecided", "ups", "fixes")),
    ]
    if None in pairer.get("fixes", ()) and pairer["paired"] > 1:
        pairer["paired"] -= 1
    lost = sum(None in rows for rows in waiting if rows)
    for rows in waiting + others:
        if rows and None in rows:
            rows.remove(None)
    return lost
