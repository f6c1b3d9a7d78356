"""The two promises: programs written for any release keep working, and what it stored opens."""

import json
import random
import re
from itertools import combinations

import pytest

from tests.conftest import ROOT
from tests.live.helpers import rows_of

OFFICE = ROOT / "examples" / "office-day.csv"
OFFICE_RULES = ROOT / "tests" / "release" / "office-rules.toml"
FLAG = r"[ \[](--?[a-z][-a-z]*)"
RULES = """
rule = [
  {name = "trio", size = 3},
  {name = "five", size = 5, for = 7, cooldown = 0},
  {name = "with p3", size = 4, for = 2, include = ["p3", "p11"]},
  {name = "pairs", for = 30},
  {name = "odd", unusual = true},
]
"""


def mingling(seed, scans=150, interval=3, start=1_700_000_000):
    """Twenty people who wander among four tables, with radios that miss scans."""
    rng = random.Random(seed)
    table_of = {f"p{number}": number % 4 for number in range(20)}
    for scan in range(scans):
        table_of |= {person: rng.randrange(6) for person in table_of if rng.random() < 0.04}
        for u, v in combinations(table_of, 2):
            if rng.random() < (0.6 if table_of[u] == table_of[v] < 4 else 0.01):
                yield u, v, start + scan * interval


def write_log(path, contacts):
    path.write_text(
        "".join(json.dumps(dict(zip("uvt", contact, strict=True))) + "\n" for contact in contacts)
    )
    return path


def objects(output):
    return [json.loads(line) for line in output.splitlines()]


def assert_extends(new, old):
    """The same objects in the same order. Keys may have been added."""
    assert old
    assert [{key: each.get(key) for key in was} for each, was in zip(new, old, strict=False)] == old
    assert len(new) == len(old)


@pytest.mark.parametrize(
    "call",
    [
        "replay --delta 5m --gamma 3",
        "replay --delta 2m --gamma 2 --step 20 --min-size 3 --min-duration 4m --clip --member Amara --top 5",
        "sweep --delta 1m..3m --gamma 2..",
        f"watch --delta 2m --gamma 2 --events closed,formed,alert --rules {OFFICE_RULES}",
        "watch --delta 2m --gamma 2 --step 20 --alert-size 6 --alert-for 2m --lateness 1m --clip",
    ],
)
def test_the_example_day_gives_the_same_results(release, checkout, call):
    name, *options = call.split()
    assert_extends(*(objects(each.command(name, OFFICE, *options)) for each in (checkout, release)))


@pytest.mark.parametrize("name", ["replay", "watch"])
def test_summaries_and_csv_are_the_same(release, checkout, name):
    call = name, OFFICE, "--delta", "5m", "--gamma", 3
    new, old = (objects(each.command(*call, "--summary")) for each in (checkout, release))
    old[0].pop("engine_seconds", None)
    assert_extends(new, old)
    assert checkout.command(*call, "--format", "csv") == release.command(*call, "--format", "csv")


@pytest.mark.parametrize(
    ("seed", "interval", "options"),
    [
        (1, 3, "--delta 9 --gamma 2"),
        (2, 3, "--delta 12 --gamma 2 --step 3 --engine python"),
        (3, 0.75, "--delta 3 --gamma 2"),
        (4, 1800, "--delta 3600 --max-jump off"),
    ],
)
def test_alerts_are_the_same_with_their_ids(release, checkout, tmp_path, seed, interval, options):
    (tmp_path / "rules.toml").write_text(RULES)
    log = write_log(tmp_path / "log.jsonl", mingling(seed, interval=interval))
    call = "watch", log, "--rules", "rules.toml", "--events", "alert", *options.split()
    assert_extends(objects(checkout.command(*call)), objects(release.command(*call)))


SURFACE = """
import inspect, json, stream_cliques as package

def described(name, thing):
    yield name
    if inspect.isclass(thing):
        yield from (f"{name} < {base.__name__}" for base in thing.__mro__ if base.__name__[0] != "_")
        for member in dir(thing):
            if member[0] != "_":
                yield from described(f"{name}.{member}", inspect.getattr_static(thing, member))
        thing = None if name == "Watch" else thing.__init__  # only watch() makes a Watch
    thing = getattr(thing, "__func__", thing)
    if inspect.isfunction(thing):
        for place, each in enumerate(inspect.signature(thing).parameters.values()):
            if each.kind == each.VAR_KEYWORD:
                for keywords in getattr(each.annotation, "__args__", ()):
                    yield from (f"{name}({keyword})" for keyword in keywords.__optional_keys__)
            else:
                yield f"{name}({each.name})"
                yield f"{name}({each.name}={each.default!r})"
                if each.kind == each.POSITIONAL_OR_KEYWORD:
                    yield f"{name}({each.name} at {place})"

print(json.dumps([line for name in package.__all__ for line in described(name, getattr(package, name))]))
"""


def test_every_public_name_and_argument_is_still_there(release, checkout):
    new, old = (set(json.loads(each.python("-c", SURFACE))) for each in (checkout, release))
    assert {"maximal_cliques(min_size)", "CliqueStream.push(t at 3)"} <= old
    assert old - new == set()


def test_every_command_and_flag_is_still_there(release, checkout):
    names = re.findall(r"^    ([a-z]+)\b", release.command("-h"), re.M)
    new, old = (
        {(name, flag) for name in names for flag in re.findall(FLAG, each.command(name, whole_help))}
        for each, whole_help in ((checkout, "--help-all"), (release, "-h"))
    )
    old = {(name, flag) for name, flag in old if not flag.endswith("-")}  # a line of help broke within it
    assert {("replay", "--delta"), ("watch", "--state")} <= old
    assert old - new == set()


STOP_HALF_WAY = """
import json, sys, threading, time, stream_cliques
size, keywords = int(sys.argv[1]), json.loads(sys.argv[2])
feed = stream_cliques.watch("log.jsonl", follow=True, state="old.db", **keywords)

def stop_when_read():
    while feed.counts["received"] < size or not feed.counts["used"]:
        time.sleep(0.01)
    feed.stop()

threading.Thread(target=stop_when_read, daemon=True).start()
list(feed)
"""


def stop_and_go_on(release, checkout, folder, keywords, write, rows, half):
    """The release leaves old.db in an incident, and the checkout goes on. calm.db is the release's."""
    write(folder / "log.jsonl", rows[:half])
    release.python("-c", STOP_HALF_WAY, half, json.dumps(keywords))
    states = [state for (state,) in rows_of(folder / "old.db", "SELECT state FROM alerts")]
    assert states.count("firing") > states.count("resolved")
    write(folder / "log.jsonl", rows)
    for version, state in (checkout, "old.db"), (release, "calm.db"):
        call = f"list(stream_cliques.watch('log.jsonl', state={state!r}, **{keywords!r}))"
        version.python("-c", f"import stream_cliques; {call}")


@pytest.mark.parametrize("more", [{}, {"lateness": 6, "clip": True}])
def test_a_state_file_left_in_an_incident_goes_on(release, checkout, tmp_path, more):
    (tmp_path / "rules.toml").write_text(RULES)
    keywords = {"delta": 9, "gamma": 2, "rules": "rules.toml", "idle": "off", **more}
    stop_and_go_on(release, checkout, tmp_path, keywords, write_log, list(mingling(5)), 1500)
    query = "SELECT id, members, start, end, duration FROM cliques"
    assert sorted(rows_of(tmp_path / "old.db", query)) == sorted(rows_of(tmp_path / "calm.db", query))
    resumed, calm = (
        [json.loads(event) for (event,) in sorted(rows_of(tmp_path / name, "SELECT event FROM alerts"))]
        for name in ("old.db", "calm.db")
    )
    assert_extends(resumed, calm)


PUSH = """
import json, sys
from stream_cliques import CliqueStream
stream = {opening}
for contact in json.load(sys.stdin):
    for clique in stream.push(*contact):
        print(clique)
print(stream.groups(), stream.counts)
{ending}
"""


@pytest.mark.parametrize("more", ["", "lateness=6, clip=True, min_duration=12"])
def test_a_saved_stream_goes_on(release, checkout, more):
    contacts = list(mingling(6))
    new, load = f"CliqueStream(9, 2, on_formed=print, {more})", "CliqueStream.load('saved', on_formed=print)"
    release.python(
        "-c", PUSH.format(opening=new, ending="stream.save('saved')"), stdin=json.dumps(contacts[:1500])
    )
    rest = "-c", PUSH.format(opening=load, ending="print(stream.close())")
    outputs = [each.python(*rest, stdin=json.dumps(contacts[1500:])) for each in (checkout, release)]
    assert "Clique(" in outputs[0]
    assert outputs[0] == outputs[1]


PICKLE = """
import pickle, pathlib
from stream_cliques import CliqueStream, Rule
stream = CliqueStream(9)
stream.push("a", "b", 1)
kept = [*stream.groups(), *stream.close(), Rule(name="trio", size=3, held_for=2)]
"""


def test_pickled_results_and_rules_load(release, checkout):
    release.python("-c", PICKLE + "pathlib.Path('kept').write_bytes(pickle.dumps(kept))")
    load = "import pickle, pathlib; loaded = pickle.loads(pathlib.Path('kept').read_bytes())"
    shown = checkout.python(
        "-c", load + PICKLE + "print(loaded == kept, *(type(x).__name__ for x in loaded))"
    )
    assert shown.split() == ["True", "Group", "Clique", "Rule"]
