"""Print the tables of docs/evaluation.md: the "unusual" rule and fixed thresholds on planted gatherings.

python -m tools.evaluation.unusual FOLDER          judge the defaults
python -m tools.evaluation.unusual FOLDER --tune   pick the defaults, from the tuning logs alone
"""

import argparse
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from statistics import fmean, median

from stream_cliques.alerts.unusual_surge import Tuning
from tools.evaluation.unusual_trials import (
    MINUTES_A_DAY,
    SIZES,
    Log,
    Outcome,
    load,
    thinned,
    tripled,
    try_fixed,
    try_learned,
    try_shifts,
)

TUNING_LOGS = {
    "hospital_lyon_contacts.dat.gz": "t,u,v",
    "workplace_InVS_tij.dat.zip": "t,u,v",
    "highschool_2012.csv.gz": "t,u,v",
    "baboons_proximity_data.txt.gz": "t,u,v",
}
JUDGING_LOGS = {
    "ht2009_contact_list.dat.gz": "t,u,v",
    "SFHH_tij.dat.gz": "t,u,v",
    "primaryschool.csv.gz": "t,u,v",
    "tnet_malawi_pilot.csv.gz": "_,t,_,u,v",
    "sciencegallery_infectious_contacts.tgz": "t,u,v",
}
ALARMS_A_DAY = 1.0  # the most that a setting may raise on any tuning log with nothing planted
# No spread under 1: a count scatters by at least its square root, which these small sites hardly show.
CANDIDATES = [Tuning(*values) for values in product((0.5, 0.75, 0.9), (1.0, 1.5, 2.0), (2.0, 3.0, 4.0))]

Results = Sequence[tuple[Log, Outcome]]


def found(delays: Sequence[int | None]) -> float:
    return fmean(delay is not None for delay in delays)


def percent(delays: Sequence[int | None]) -> str:
    return f"{found(delays):.0%}" if delays else "–"


def typical(delays: Sequence[int | None], unit: int = 1) -> str:
    known = [delay / unit for delay in delays if delay is not None]
    return f"{median(known):.2g}" if known else "–"


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_head(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")


def tune(logs: list[Log]) -> None:
    print_head("Setting", "Found", "False alarms a day, worst log")
    allowed = []
    for tuning in CANDIDATES:
        outcomes = [try_learned(log, tuning) for log in logs]
        rate = fmean(found(outcome.delays) for outcome in outcomes)
        worst = max(outcome.alarms / log.days for log, outcome in zip(logs, outcomes, strict=True))
        print_row(tuning, f"{rate:.1%}", f"{worst:.2f}")
        if worst <= ALARMS_A_DAY:
            allowed.append((rate, -worst, tuning))
    print("\nBest:", max(allowed)[2] if allowed else "none is quiet enough")


def best_limit(budgets: Sequence[tuple[Log, float]]) -> int:
    """The fixed limit that finds the most, among those within each log's number of false alarms."""
    allowed = []
    highest = max(len(people) for log, _ in budgets for people in log.readings)
    for limit in range(highest + 1):
        outcomes = [try_fixed(log, limit) for log, _ in budgets]
        if all(outcome.alarms <= most for outcome, (_, most) in zip(outcomes, budgets, strict=True)):
            allowed.append((fmean(found(outcome.delays) for outcome in outcomes), limit))
    return max(allowed)[1]


def print_surges(name: str, method: str, results: Results) -> None:
    trials = [pair for log, outcome in results for pair in zip(log.trials, outcome.delays, strict=True)]
    rates = [
        " / ".join(
            percent([delay for trial, delay in trials if (trial.size, trial.is_busy) == (size, is_busy)])
            for size in SIZES
        )
        for is_busy in (True, False)
    ]
    alarms, days = sum(outcome.alarms for _, outcome in results), sum(log.days for log, _ in results)
    print_row(
        name, method, *rates, typical([delay for _, delay in trials]), f"{alarms / days:.2f} ({alarms})"
    )


def compare(logs: list[Log], shared_limit: int) -> None:
    sizes = " / ".join(map(str, SIZES))
    print_head(
        "Log", "Method", f"Found, busy: {sizes}", f"Found, idle: {sizes}", "Delay, min", "False alarms a day"
    )
    totals: dict[str, list[tuple[Log, Outcome]]] = {"unusual": [], "fixed": [], "hindsight": []}
    for log in logs:
        learned = try_learned(log, Tuning())
        own_limit = best_limit([(log, learned.alarms)])
        name = f"{log.name}, {log.days:.1f} days"
        for method, detail, outcome in (
            ("unusual", "", learned),
            ("fixed", f", over {shared_limit}", try_fixed(log, shared_limit)),
            ("hindsight", f", over {own_limit}", try_fixed(log, own_limit)),
        ):
            totals[method].append((log, outcome))
            print_surges(name, method + detail, [(log, outcome)])
            name = ""
    for method, results in totals.items():
        print_surges("All", method, results)


def print_shifts(logs: list[Log]) -> None:
    print_head(
        "Log", "Trials", "Rise found", "Delay, days", "Fall found", "Delay, days", "False alarms a day"
    )
    for log in logs:
        rise, fall = try_shifts(log, tripled), try_shifts(log, thinned)
        if rise.delays or rise.alarms:
            cells = [(percent(each.delays), typical(each.delays, MINUTES_A_DAY)) for each in (rise, fall)]
            alarms = f"{rise.alarms / log.days:.2f} ({rise.alarms})"
            print_row(log.name, len(rise.delays), *cells[0], *cells[1], alarms)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "folder", type=Path, help="holds the SocioPatterns logs that docs/evaluation.md names"
    )
    parser.add_argument("--tune", action="store_true", help="try every candidate setting on the tuning logs")
    options = parser.parse_args()
    needed = TUNING_LOGS if options.tune else TUNING_LOGS | JUDGING_LOGS
    if missing := [name for name in needed if not (options.folder / name).is_file()]:
        parser.error(f"{options.folder} lacks {', '.join(missing)}. Get them from sociopatterns.org.")
    tuning_logs = [load(options.folder / name, columns) for name, columns in TUNING_LOGS.items()]
    if options.tune:
        tune(tuning_logs)
        return
    judging_logs = [load(options.folder / name, columns) for name, columns in JUDGING_LOGS.items()]
    shared_limit = best_limit([(log, ALARMS_A_DAY * log.days) for log in tuning_logs])
    for title, logs in (("Tuning logs", tuning_logs), ("Judging logs", judging_logs)):
        print(f"\n{title}")
        compare(logs, shared_limit)
        print_shifts(logs)


if __name__ == "__main__":
    main()
