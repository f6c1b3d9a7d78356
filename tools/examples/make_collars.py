"""Write examples/collars.csv: ten days of invented GPS fixes of eight reindeer that do not exist.

python -m tools.examples.make_collars > examples/collars.csv
"""

import random
from datetime import datetime, timedelta

START, ROUNDS = datetime(2026, 2, 1), 120  # every two hours
DEGREES_A_METRE = 1 / 111_195, 1 / 42_000  # northwards and eastwards, at this latitude


def herd_of(animal: str, day: int) -> str:
    """D changes herds on the sixth day, and H keeps to itself."""
    if animal == "D":
        return "north" if day < 5 else "south"
    return "north" if animal in "ABC" else "south" if animal in "EFG" else "alone"


def main() -> None:
    chance = random.Random(4)
    centres = {"north": [3000.0, 0.0], "south": [-3000.0, 500.0], "alone": [0.0, 6000.0]}
    print("animal,time,lat,lon")
    for turn in range(ROUNDS):
        for centre in centres.values():
            centre[:] = (each + chance.uniform(-150, 150) for each in centre)
        for animal in "ABCDEFGH":
            spread = 400 if chance.random() < 0.05 else 30  # now and then one strays
            north, east = (
                each + chance.uniform(-spread, spread) for each in centres[herd_of(animal, turn // 12)]
            )
            time = START + timedelta(hours=2 * turn, seconds=int(chance.uniform(0, 90)))
            if chance.random() > 0.03:  # a collar misses some fixes
                lat, lon = 67.8 + north * DEGREES_A_METRE[0], 24.1 + east * DEGREES_A_METRE[1]
                print(f"{animal},{time},{lat:.5f},{lon:.5f}")


if __name__ == "__main__":
    main()
