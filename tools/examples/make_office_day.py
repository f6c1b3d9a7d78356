"""Write examples/office-day.csv: an invented day of badge contacts. Its people do not exist.

python -m tools.examples.make_office_day > examples/office-day.csv
"""

import csv
import random
import sys
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import combinations

DAY = datetime.fromisoformat("2026-03-10T00:00:00+01:00")
SCAN = timedelta(seconds=20)
PEOPLE = [
    "Amara",
    "Bo",
    "Carmen",
    "Dmitri",
    "Elif",
    "Farid",
    "Greta",
    "Hiro",
    "Ines",
    "Jonas",
    "Kofi",
    "Lena",
]
# Start, minutes, who, and the share of scans in which two of them see each other.
MEETINGS = [
    ("09:15", 12, ["Amara", "Bo", "Carmen", "Dmitri", "Elif", "Farid"], 0.75),
    ("10:30", 35, ["Greta", "Hiro", "Ines"], 0.7),
    ("11:10", 25, ["Amara", "Jonas"], 0.8),
    ("12:20", 25, ["Bo", "Elif", "Kofi", "Lena"], 0.65),
    ("12:30", 20, ["Carmen", "Greta", "Jonas"], 0.65),
    ("14:00", 40, ["Dmitri", "Farid"], 0.85),
    ("15:30", 15, ["Amara", "Carmen", "Elif", "Greta", "Hiro", "Jonas", "Kofi", "Lena"], 0.7),
]
PASSING_CHATS = 40

Contact = tuple[datetime, str, str]


def together(
    start: datetime, scans: int, people: list[str], seen: float, rng: random.Random
) -> Iterator[Contact]:
    arrival = {person: rng.randrange(1 + min(4, scans // 10)) for person in people}
    for scan in range(scans):
        for a, b in combinations(people, 2):
            if scan >= max(arrival[a], arrival[b]) and rng.random() < seen:
                yield start + scan * SCAN, a, b


def office_day(rng: random.Random) -> list[Contact]:
    contacts: set[Contact] = set()
    for clock, minutes, people, seen in MEETINGS:
        start = DAY + timedelta(hours=int(clock[:2]), minutes=int(clock[3:]))
        contacts.update(together(start, timedelta(minutes=minutes) // SCAN, people, seen, rng))
    for _ in range(PASSING_CHATS):
        start = DAY + timedelta(hours=8, minutes=50) + rng.randrange(8 * 180) * SCAN
        contacts.update(
            together(start, rng.choice([1, 1, 1, 2, 2, 6]), sorted(rng.sample(PEOPLE, 2)), 0.9, rng)
        )
    return sorted(contacts)


if __name__ == "__main__":
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["time", "person_a", "person_b"])
    writer.writerows((time.isoformat(), a, b) for time, a, b in office_day(random.Random(4)))
