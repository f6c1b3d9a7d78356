"""Write examples/coffee-break.csv: half an hour of badges, as two rooms' gateways heard them. It is invented.

python -m tools.examples.make_coffee_break > examples/coffee-break.csv
"""

import csv
import random
import sys
from collections.abc import Iterator
from datetime import datetime, timedelta

from tools.examples.make_office_day import PEOPLE, SCAN

START, MINUTES = datetime.fromisoformat("2026-03-10T10:00:00+01:00"), 30
HEARD = 0.9  # the share of scans in which a gateway hears a badge in its room
# A room, from which minute to which, and who. Someone stays in each room, so its gateway is never silent.
STAYS = [
    ("Kitchen", 0, MINUTES, PEOPLE[:1]),
    ("Library", 0, MINUTES, PEOPLE[-1:]),
    ("Kitchen", 0, 7, PEOPLE[1:4]),
    ("Kitchen", 1, 8, PEOPLE[4:7]),
    ("Library", 4, 9, PEOPLE[8:10]),
    ("Library", 14, 22, PEOPLE[5:10]),
    ("Kitchen", 16, 20, PEOPLE[1:3]),
]


def sightings(rng: random.Random) -> Iterator[tuple[datetime, str, str]]:
    for room, first, last, people in STAYS:
        for scan in range(timedelta(minutes=last - first) // SCAN):
            time = START + timedelta(minutes=first) + scan * SCAN
            yield from ((time, person, room) for person in people if rng.random() < HEARD)


if __name__ == "__main__":
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["time", "badge", "room"])
    writer.writerows((time.isoformat(), *rest) for time, *rest in sorted(sightings(random.Random(1))))
