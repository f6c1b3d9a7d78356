"""The benchmark's parts on `watch FILE`, gatherings and crowds."""

from functools import partial

from tools.benchmark.harness import COMMAND, Bench, Log, Run, check, row, run

ROOMS = "room30", "room40", "room50", "room60", "room80", "room1000", "hall", "hall_ms"
HALL_SECONDS = 1800


def per_contact(done: Run, log: Log) -> float:
    return 1e9 * done.seconds / log.rows


def watching(bench: Bench) -> None:
    log, rules = bench.stream("badges", 0.2), bench.work / "rules.toml"
    kinds = [(kind, count) for kind in ("size", "people") for count in range(4, 9)]
    rules.write_text("".join(f'[[rule]]\nname = "{k}{n}"\n{k} = {n}\nfor = 400\n' for k, n in kinds))
    replay, listing, one, ten = bench.best(
        bench.command("replay", log),
        bench.command("watch", log),
        bench.command("watch", log, "--events", "alert", "--alert-size", 5, "--alert-for", 400),
        bench.command("watch", log, "--events", "alert", "--rules", rules),
    )
    row("`watch FILE` against `replay`, badges", listing.seconds, replay.seconds, "s", 3, at_most=True)
    row("The same with one size rule and `--events alert`", one.seconds, replay.seconds, "s", 3, at_most=True)
    row("Five size and five people rules against one", ten.seconds, one.seconds, "s", 2.5, at_most=True)
    sites = partial(bench.command, "watch", bench.stream("sites"), "--columns", "t,u,v,site")
    apart, as_one = bench.best(sites("--by", "site"), sites())
    row("`watch --by` on 1,000 sites against the same as one", apart.seconds, as_one.seconds, "s", 1.5, True)


def gatherings(bench: Bench) -> None:
    logs = list(map(bench.stream, ("badges", "messages", "hall", "hall_ms")))
    replay, *runs = bench.best(*map(bench.command, ["replay", *["gatherings"] * 4], [logs[0], *logs]))
    for log, done in zip(logs, runs, strict=True):
        ours, theirs = per_contact(done, log), per_contact(replay, logs[0])
        measure = f"`gatherings` on {log.name} against `replay` on badges, a contact"
        row(measure, ours, theirs, "ns", 3 if log.name == "messages" else 2, at_most=True)
    companions, alone = bench.best(*(bench.command(name, logs[0]) for name in ("companions", "gatherings")))
    row("`companions` against `gatherings`, badges", companions.seconds, alone.seconds, "s", 3, at_most=True)
    with logs[0].file.open() as lines:
        case = "--case", next(lines).split()[1]
    call = [*COMMAND, "trace", logs[0].file, "--step", 20, *case, "--generations", 3]
    traced, replay = bench.best(partial(run, call, bench.work / "out"), bench.command("replay", logs[0]))
    row("`trace` of three generations against `replay`, badges", traced.seconds, replay.seconds, "s", 3, True)
    usual, long = bench.best(
        *(bench.command("gatherings", bench.stream("badges", times)) for times in (0.2, 2))
    )
    row("Ten times badges, `gatherings`: time", long.seconds, usual.seconds, "s", 12, at_most=True)
    row(
        "Ten times badges, `gatherings`: peak memory",
        long.megabytes,
        usual.megabytes,
        "MB",
        1.2,
        at_most=True,
    )


def crowds(bench: Bench) -> None:
    """Each room is set against as many contacts of badges, so that start-up weighs the same in both."""
    badges = bench.stream("badges")
    for log in map(bench.stream, ROOMS):
        as_many = badges._replace(file=bench.work / "as-many.txt")
        with badges.file.open("rb") as lines, as_many.file.open("wb") as out:
            out.writelines(line for _, line in zip(range(log.rows), lines, strict=False))
        for kind in "people", "size":
            rule = "--events", "alert", f"--alert-{kind}", 10, "--alert-for"
            minute = log.delta // 2
            theirs, ours = bench.best(
                bench.command("watch", as_many, *rule, 60), bench.command("watch", log, *rule, minute)
            )
            _check_one_incident(bench, log, kind, minute)
            cost = per_contact(ours, log), per_contact(theirs, as_many)
            row(f"A {kind} rule on {log.name} against badges, a contact", *cost, "ns", 3, at_most=True)
    _hall_with_its_cliques(bench, bench.stream("hall"))


def _check_one_incident(bench: Bench, room: Log, kind: str, minute: int) -> None:
    events = list(bench.output())
    firings = [event["at"] for event in events if event["state"] == "firing"]
    # Only here do cliques that share nobody ripen moments apart, and each open an incident. That is a miss.
    may_merge = (kind, room.name) == ("size", "hall_ms")
    merges = [event["at"] for event in events if may_merge and "merged_into" in event]
    check(room, len(firings) - len(merges), 1)
    check(room, [at for at in firings + merges if not minute <= at <= 3 * minute], [])
    if merges:
        row(f"Incidents that a {kind} rule opens on {room.name}", len(firings), 1, "", 1, at_most=True)


def _hall_with_its_cliques(bench: Bench, hall: Log) -> None:
    tables = hall._replace(file=bench.work / "tables.txt")
    with hall.file.open() as lines, tables.file.open("w") as out:
        out.writelines(line for line in lines if int(line.split()[1]) >= 300)
    (done,) = bench.best(bench.command("watch", hall, "--state", bench.work / "state.db"))
    kept = sum(event["event"] == "closed" and int(event["members"][0]) >= 300 for event in bench.output())
    check(hall, kept, bench.replay(tables)().counts[0])
    row("`watch --state` on hall against real time", done.seconds, HALL_SECONDS * bench.args.scale, "s", 10)
    row("Its peak memory against 500 MB", done.megabytes, 500, "MB", 1, at_most=True)
