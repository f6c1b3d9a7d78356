"""The published results for public logs, read as their publishers ship them."""

import csv
import hashlib
import json
from decimal import Decimal
from pathlib import Path

import pytest

from stream_cliques import maximal_cliques, read_contacts
from stream_cliques.cli import main

EXPECTED = Path(__file__).parents[3] / "shared" / "data" / "expected.tsv"
ROWS = list(csv.DictReader(EXPECTED.read_text().splitlines(), delimiter="\t")) if EXPECTED.exists() else [{}]


def name_of(row):
    return "-".join(row.get(key, "") for key in ("file", "delta", "gamma", "step"))


def digest(cliques):
    lines = sorted(" ".join([str(start), str(end), *sorted(members)]) for members, start, end in cliques)
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:16]


def check(shared, row, capsys, *more):
    settings = [f"--{name}={row[name]}" for name in ("delta", "gamma", "step")]
    assert main(["replay", str(shared / "data" / row["file"]), *settings, *more]) == 0
    cliques = [json.loads(line, parse_float=Decimal) for line in capsys.readouterr().out.splitlines()]
    assert len(cliques) == int(row["cliques"])
    assert max((len(clique["members"]) for clique in cliques), default=0) == int(row["max_size"])
    if "max_duration" in row:
        assert max((c["end"] - c["start"] for c in cliques), default=0) == Decimal(row["max_duration"])
    assert row["digest"] in ("-", digest((c["members"], c["start"], c["end"]) for c in cliques))


@pytest.mark.parametrize("row", ROWS, ids=name_of)
def test_replay_gives_the_published_result(shared, row, engine, capsys):
    check(shared, row, capsys, "--engine", engine)


def test_the_reference_and_named_columns_give_it_too(shared, capsys):
    for row in ROWS[0], ROWS[3], ROWS[8]:
        check(shared, row, capsys, "--engine", "reference", "--columns", row["columns"])


@pytest.mark.parametrize(
    ("delta", "gamma", "cliques", "expected"),
    [(0, 1, 1352, "786f3b1549a86e53"), (75, 1, 439, "fbdbbfc06c0cc733"), (60, 30, 255, "e41e5562bd42aec3")],
)
def test_lasting_contacts_give_the_cliques_of_their_seconds(shared, engine, delta, gamma, cliques, expected):
    found = list(maximal_cliques(shared / "data" / "rfid_badges.csv", delta, gamma, engine=engine, end="End"))
    assert (len(found), digest((each.members, each.start, each.end) for each in found)) == (cliques, expected)


@pytest.mark.parametrize(("place", "engine"), [(0, "python"), (0, "native"), (1, "native"), (2, "native")])
def test_tight_cliques_are_those_of_boekhout_and_takes(shared, place, engine, capsys):
    lines = (shared / "data" / "expected_tight.tsv").read_text().splitlines()
    row = list(csv.DictReader(lines, delimiter="\t"))[place]
    check(shared, row | {"step": 1}, capsys, "--tight", "--count-repeats", "--engine", engine)


def test_a_stream_gives_it_too(shared, engine):
    contacts = iter(read_contacts(shared / "data" / ROWS[1]["file"]))
    cliques = maximal_cliques(contacts, int(ROWS[1]["delta"]), int(ROWS[1]["gamma"]), engine=engine)
    assert digest((clique.members, clique.start, clique.end) for clique in cliques) == ROWS[1]["digest"]
