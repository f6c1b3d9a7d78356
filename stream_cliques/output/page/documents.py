"""What the views need to know of times and of people, as clock.js and people.js take it."""

from collections.abc import Iterable
from typing import Any

from stream_cliques.model.recurring import RecurringGroup
from stream_cliques.model.roster import Roster
from stream_cliques.model.times import UNIT
from stream_cliques.output.display import Display


def clock_document(display: Display, unit: int | None) -> dict[str, Any]:
    """`display` must be fitted. `unit` is the seconds in one unit of the times, as a moment, if known.

    `offset` is None for a zone whose rules the browser must look up.
    """
    zone = display.style.zone if display.style else None
    offset = zone.utcoffset(None) if zone else None
    return {
        "has_dates": display.has_dates,
        "has_unit": unit is not None,
        "per_second": UNIT / (unit or UNIT),
        "origin": display.since_1970(0) / UNIT,
        "zone": display.zone_name,
        "offset": 0 if zone is None else None if offset is None else offset.total_seconds(),
    }


def recurring_rows(groups: Iterable[RecurringGroup]) -> list[dict[str, Any]]:
    """`gatherings` are ids, and a group's own id is that of its first gathering with exactly its members."""
    return [
        {
            "id": each.first.id,
            "site": each.first.site,
            "members": list(map(str, each.first.members)),
            "is_exact": each.exact == len(each.occasions),
            "gatherings": [occasion.id for occasion in each.occasions],
        }
        for each in groups
    ]


def roster_rows(roster: Roster, labels: Iterable[str]) -> list[tuple[str, str, str | None]]:
    return [(label, roster.name(label), roster.role(label)) for label in labels if label in roster]
