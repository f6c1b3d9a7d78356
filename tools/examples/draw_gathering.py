"""Draw docs/images/gathering.png: the cliques of one meeting of the example day, beside its gathering.

python -m tools.examples.draw_gathering docs/images/gathering.png
"""

import sys
from datetime import datetime
from pathlib import Path

from matplotlib import dates
from matplotlib.figure import Figure

from stream_cliques import gatherings, maximal_cliques

LOG = Path(__file__).parents[2] / "examples" / "office-day.csv"


def draw(path: str) -> None:
    meeting = next(gatherings(LOG, "5m", 3, step=20))
    cliques = sorted(
        (each for each in maximal_cliques(LOG, "5m", 3, step=20) if each.start < meeting.end),
        key=lambda each: (each.start, each.end),
    )
    panels: dict[str, list[tuple[str, datetime, datetime]]] = {
        f"{len(cliques)} maximal cliques": [
            (" ".join(name[0] for name in each.members), each.start, each.end) for each in cliques
        ],
        "One gathering, and its attendance": [(name, *stay) for name, stay in meeting.attendance.items()],
    }
    figure = Figure(figsize=(9, 3.6), dpi=110, layout="constrained")
    for axes, (title, bars) in zip(figure.subplots(1, 2, sharex=True), panels.items(), strict=True):
        labels, starts, _ = zip(*bars, strict=True)
        axes.barh(range(len(bars)), [end - start for _, start, end in bars], 0.6, starts, color="#31688e")
        axes.set_yticks(range(len(bars)), labels, fontsize=8)
        axes.invert_yaxis()
        axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
        axes.xaxis.set_major_formatter(dates.DateFormatter("%H:%M", meeting.start.tzinfo))  # type: ignore[no-untyped-call]
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path)


if __name__ == "__main__":
    draw(sys.argv[1])
