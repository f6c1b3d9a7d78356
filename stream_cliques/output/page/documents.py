"""What the views need to know of times and of people, as clock.js and people.js take it."""

from collections.abc import Iterable
from typing import Any

from stream_cliques.model.roster import Roster
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import UNIT, UNITS_PER_SECOND
from stream_cliques.output.display import Display


def clock_document(display: Display, settings: Settings) -> dict[str, Any]:
    """`display` must be fitted. `offset` is None for a zone whose rules the browser must look up."""
    zone = display.style.zone if display.style else None
    offset = zone.utcoffset(None) if zone else None
    return {
        "has_dates": display.has_dates,
        "has_unit": display.time_unit is not None or settings.assumes_seconds,
        "per_second": UNITS_PER_SECOND[display.time_unit or "s"],
        "origin": display.since_1970(0) / UNIT,
        "zone": display.zone_name,
        "offset": 0 if zone is None else None if offset is None else offset.total_seconds(),
    }


def roster_rows(roster: Roster, labels: Iterable[str]) -> list[tuple[str, str, str | None]]:
    return [(label, roster.name(label), roster.role(label)) for label in labels if label in roster]
