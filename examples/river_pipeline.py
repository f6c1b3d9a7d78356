"""Sort contacts into kinds, one at a time, in a river pipeline.

    python examples/river_pipeline.py

GroupFeatures turns a contact into counts of the groups around it, and k-means clusters those counts as they
come. The log is an invented day at an office.
"""

import csv
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from statistics import fmean
from typing import Any

from river import cluster, compose

from stream_cliques import GroupFeatures

LOG = Path(__file__).with_name("office-day.csv")


def main() -> None:
    features = GroupFeatures(delta="5m", gamma=3, u="person_a", v="person_b", t="time")
    model = compose.Pipeline(
        features,
        compose.Select("group_size", "common_partners"),
        cluster.KMeans(n_clusters=3, halflife=0.05, mu=3, seed=1),
    )
    sizes_by_kind = defaultdict(list)
    with LOG.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            contact: dict[Any, Any] = row | {"time": datetime.fromisoformat(row["time"])}
            model.learn_one(contact)
            sizes_by_kind[model.predict_one(contact)].append(features.transform_one(contact)["group_size"])
    print("contacts  mean group size")
    for sizes in sorted(sizes_by_kind.values(), key=fmean):
        print(f"{len(sizes):8}  {fmean(sizes):15.1f}")


if __name__ == "__main__":
    main()
