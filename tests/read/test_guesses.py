"""What is said about a log that is not plain contacts, by replay and by watch alike."""

import gzip
import json
import re
import shlex

import pytest

from stream_cliques import ContactError, read_contacts
from tests.logs.support import notes_of
from tests.read.paths import PATHS

PEOPLE = ["ida", "jon", "kim", "jon", "ida", "kim"]


def log(header, row):
    return "\n".join([header] * bool(header) + [row(n, who) for n, who in enumerate(PEOPLE)]) + "\n"


def others(who):
    return sorted({*PEOPLE} - {who})


def scans(peers):
    return log("", lambda n, who: json.dumps({"badge": who, "time": n, **peers(others(who))}))


STOPS = {
    "to be positions.*(.|\n)*--columns node=tag,x=x,y=y,t=time": log(
        "tag,x,y,time", lambda n, who: f"{who},{n % 3},{n % 2},{n}"
    ),
    "positions, not contacts": log("", lambda n, who: f"{1700000000 + n} {n % 2} 1.{n}5 2.{n}5"),
    "one column of nodes, 'who'": log("time,who,rssi,distance", lambda n, who: f"{n},{who},-6{n},{n}.5"),
    "column of nodes, 'tag'": log("time,tag,site", lambda n, who: f"{n},{who},north"),
    "'timeset' holds a list of times": log(
        "Source,Target,Id,timeset", lambda n, who: f'{who},z,{n},"<[1, 2]>"'
    ),
    "--columns u=h1\\+m1,v=h2\\+m2,t=t": log("h1,m1,h2,m2,t", lambda n, who: f"{who},1,{who},2,{n}"),
    "--columns u,v,t --end 4": log(
        "", lambda n, _: f"{n % 3} {(n + 1) % 3} {900 + 70 * n - n % 2 * 99} {990 + 70 * n}"
    ),
}
ADVICE = {
    "groups": log("time,present", lambda n, who: f"{n},{';'.join([*others(who), who][: 3 - n % 2])}"),
    "ragged": log("", lambda n, who: " ".join([str(1700000000 + n), *others(who), *[who] * (n % 2)])),
    "map": scans(lambda peers: {"seen": {peer: {"rssi": -50} for peer in peers}}),
    "recipients": log("from,to,date", lambda n, who: f'{who},"{", ".join(others(who))}",2024-05-01 10:0{n}'),
    "sightings": log("animal,feeder,species,time", lambda n, who: f"{who},F1{n // 5},{who > 'j'},{n}"),
    "case": log("u,v,t", lambda n, who: f"{who.upper()},{PEOPLE[n - 2]},{n}")
    + "KIM,jon,7\nIDA,jon,7\nIDA,kim,7\n",
}


@pytest.mark.parametrize("read", PATHS)
@pytest.mark.parametrize("complaint", STOPS)
def test_an_absurd_reading_stops(tmp_path, read, complaint):
    (tmp_path / "log").write_text(STOPS[complaint])
    cliques, said = read(tmp_path / "log", 9)
    assert cliques is None
    assert re.search(complaint, said)


@pytest.mark.parametrize("read", PATHS)
@pytest.mark.parametrize("name", ADVICE)
def test_the_advised_call_finds_the_group(tmp_path, read, name):
    (tmp_path / "log").write_text(ADVICE[name])
    cliques, said = read(tmp_path / "log", 600)
    assert max((len(members) for members, _, _ in cliques or ()), default=0) < 3
    words = shlex.split(re.search(r"[Gg]ive (--[^(\n]*?)\.?(\(|$)", said, re.M)[1])
    options = {
        flag[2:].replace("-", "_"): value
        for flag, value in zip(words[::2], [*words[1::2], True], strict=False)
    }
    assert ("ida", "jon", "kim") in [members for members, _, _ in read(tmp_path / "log", 600, **options)[0]]


@pytest.mark.parametrize("read", PATHS)
@pytest.mark.parametrize(
    ("text", "remark"),
    [
        (scans(lambda peers: {"near": [{"badge": peer, "rssi": -50} for peer in peers]}), "v=near.*.badge"),
        (scans(lambda peers: {"peers": peers, "battery": 80}), "u=badge,v=peers"),
        ("u,v,t\nida,-1,1\nida,jon,1\nida,kim,1\njon,kim,1\n", "--ignore='-*'"),
        ("u,v,t\nida,jon,5\nida,kim,5\njon,kim,5\nida,jon,1700000000\n", "never set"),
        ("u,v,t\nida,jon,9:00:01.123456789\nida,kim,9:00:02\njon,kim,9:00:03.5\n", "no date"),
    ],
)
def test_what_is_read_with_a_remark(tmp_path, read, text, remark):
    (tmp_path / "log").write_text(text)
    cliques, said = read(tmp_path / "log", 9)
    assert ("ida", "jon", "kim") in [members for members, _, _ in cliques]
    assert remark in said


@pytest.mark.parametrize("read", PATHS)
@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ("João Muñoz", "Søren")),
        ("cp1251", ("Александр", "Александра")),
        ("cp932", ("さとう", "山田太郎")),
    ],
)
def test_a_legacy_code_page_is_read_and_named(tmp_path, read, encoding, names):
    (tmp_path / "log").write_bytes("u,v,t\n{0},{1},1\n{1},{0},2\n".format(*names).encode(encoding))
    cliques, said = read(tmp_path / "log", 1)
    assert cliques == [(names, 0, 3)]
    assert f"read as {encoding}" in said


def test_a_code_page_may_show_late(tmp_path, monkeypatch):
    monkeypatch.setattr("stream_cliques.logs.sources.BLOCK_BYTES", 64)
    for padding in range(60, 66):  # one of these cuts the letter in two
        for encoding in ("utf-8", "cp1252"):
            (tmp_path / "log").write_bytes(f"u,v,t\na,b,1\n{'x' * (52 + padding)}é,b,2\n".encode(encoding))
            notes = []
            label = list(read_contacts(tmp_path / "log", on_note=notes.append))[1][0]
            guesses = re.findall(r"it is read as (\w+)", "".join(notes))
            assert len(guesses) == (encoding != "utf-8")
            assert label.endswith("xé".encode(encoding).decode(*guesses))


def test_a_given_reading_mentions_an_end_that_it_leaves_out(tmp_path):
    (tmp_path / "log").write_text("a,b,start,end\nx,y,1,5\n")
    assert "give --end end" in notes_of(tmp_path / "log", columns="u,v,t")


def test_times_of_day_that_start_again_stop(tmp_path, monkeypatch):
    monkeypatch.setattr("stream_cliques.logs.sources.BLOCK_BYTES", 64)
    (tmp_path / "log").write_text("u,v,t\n" + "a,b,23:00:00\n" * 9 + "a,b,00:10:00\n")
    with pytest.raises(ContactError, match="line 11: the time of day goes back"):
        list(read_contacts(tmp_path / "log"))


@pytest.mark.parametrize(
    ("content", "kind"),
    [(gzip.compress(b"RDX3\nX\n\0\0\0\3", mtime=0), "R data"), (b'<?xml version="1.0"?>\n<gexf>', "GEXF")],
    ids=["R", "GEXF"],
)
def test_other_formats_are_named(tmp_path, content, kind):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(ContactError, match=kind):
        list(read_contacts(tmp_path / "log"))
