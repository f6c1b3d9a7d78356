"""One plan reads the same rows alike, however they come and however it was written down."""

import json
import tomllib
from dataclasses import fields

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import read_contacts, watch
from stream_cliques.cli import _parsed
from stream_cliques.cli.log_options import read_options
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.decoder import Decoder
from stream_cliques.live.sources.contract import Poll
from stream_cliques.model.toml_files import options_as_toml, options_in_toml
from stream_cliques.options import ReadingKeywords
from stream_cliques.read.plan import ReadPlan
from tests.live.helpers import closed
from tests.read.paths import PATHS

WORDS = st.text(st.sampled_from([*"aZé_ '\"\\#%日"]), min_size=1, max_size=6).filter(str.strip)
SHAPES = st.sampled_from(
    [
        {},
        {"columns": "u,v,_,t"},
        {"columns": "u=a,v=b,t=day+clock", "end": "until", "weight": "w"},
        {"columns": "t=when,members=who", "split": ";", "max_nodes": 40},
        {"columns": "node=tag,place=@topic.2,t=@timestamp", "within": "30s", "strongest": "rssi"},
        {"columns": "node=1,t=2", "up_down": "4", "up_down_values": "0,1", "max_stay": "8h"},
        {"columns": "node=tag,place=room,t=at", "until_next": True},
        {"columns": "node=id,lat=lat,lon=lon,t=t", "radius": 2.5, "within": 0},
        {"preset": "frigate"},
        {"preset": "espresense", "within": "1m"},
    ]
)
DETAILS = st.fixed_dictionaries(
    {},
    optional={
        "where": st.lists(st.sampled_from(["rssi>-75", "room=big hall", "acc!>200"]), unique=True),
        "ignore": st.lists(WORDS, unique=True),
        "day_first": st.booleans(),
        "fold_mac": st.booleans(),
        "timezone": st.sampled_from(["Europe/Paris", "-05:00"]),
        "time_format": st.just("%d/%m/%Y %H:%M"),
        "delimiter": st.sampled_from(["tab", ";", "\t"]),
        "decimal": st.sampled_from(".,"),
        "encoding": st.just("cp1252"),
        "comment": st.sampled_from(["", "#"]),
        "skip_lines": st.integers(0, 3),
        "header": WORDS,
        "bad_rows": st.just("skip"),
    },
)


def test_every_reading_option_is_a_field_of_the_plan():
    of_watches = {"arrival_time", "engine"}
    assert {each.name for each in fields(ReadPlan)} - of_watches == set(ReadingKeywords.__annotations__)


@given(SHAPES, DETAILS)
def test_a_plan_written_as_toml_is_read_back_equal(tmp_path_factory, shape, details):
    plan = ReadPlan(**shape, **details)
    text = options_as_toml(plan.keywords())
    assert ReadPlan(**options_in_toml(tomllib.loads(text))) == plan
    (config := tmp_path_factory.mktemp("plan") / "plan.toml").write_text(text, encoding="utf-8")
    by_config = read_options(_parsed(["inspect", "log", "--config", str(config)]))
    assert (by_config.within_moment, by_config.radius) == (plan.within_moment, plan.radius)
    numbers = {"within": None, "radius": None}  # which a flag keeps as it was typed
    assert by_config.keywords() | numbers == plan.keywords() | numbers


LABELS = st.sampled_from(["ann", "007", "7", "Zoë", "b c", "NA", "x,y"])
ROWS = st.lists(st.tuples(LABELS, LABELS, st.integers(0, 40), st.integers(-90, -40)), min_size=1, max_size=30)
SPELLINGS = {
    "json": (None, lambda *row: json.dumps(dict(zip(("a", "b", "at", "rssi"), row, strict=True)))),
    "text": ("a;b;at;rssi", lambda *row: ";".join(map(str, row))),
}


def _rows_of(polls, **reading):
    decoder = Decoder(watch([], 1, **reading)._session._options, DeadLetters())
    return [
        (row.u, row.v, row.time) for poll in polls for batch in decoder.decode(poll) for row in batch.rows()
    ]


@given(ROWS, st.sampled_from(sorted(SPELLINGS)), st.integers(1, 30))
def test_a_file_a_pipe_and_a_broker_give_the_same_batches(tmp_path_factory, rows, spelling, at_once):
    rows = sorted([("ann", "bob", 0, -50), *rows], key=lambda row: row[2])
    header, spell = SPELLINGS[spelling]
    lines = [line.encode() for line in [header, *(spell(*row) for row in rows)] if line]
    (path := tmp_path_factory.mktemp("rows") / "log").write_bytes(b"\n".join(lines))
    reading = {"columns": "u=a,v=b,t=at", "where": "rssi>-75"}
    expected = [(u, v, t) for u, v, t, rssi in rows if rssi > -75]
    cuts = [lines[start : start + at_once] for start in range(0, len(lines), at_once)]
    assert list(read_contacts(path, **reading)) == expected
    assert _rows_of([Poll(each, is_log=True) for each in cuts], **reading) == expected
    assert _rows_of([Poll(each) for each in cuts], **reading) == expected
    replayed, watched, piped = (way(path, 5, **reading)[0] for way in PATHS)
    assert replayed == watched == piped is not None


def test_columns_that_are_given_by_number_take_no_row_for_a_header(tmp_path):
    (tmp_path / "log").write_text("1,2,3\n2,1,3\n1,3,4\n")
    assert list(read_contacts(tmp_path / "log", columns="u=1,v=2,t=3")) == [
        ("1", "2", 3),
        ("2", "1", 3),
        ("1", "3", 4),
    ]


def test_a_column_that_the_plan_does_not_name_is_not_touched():
    frame = pd.DataFrame({"u": ["a"], "v": ["b"], "t": [1], "geometry": [object()]})
    assert list(read_contacts(frame, columns="u=u,v=v,t=t")) == [("a", "b", 1)]
    assert list(read_contacts(frame)) == [("a", "b", 1)]


def test_a_watch_takes_a_data_frame():
    frame = pd.DataFrame({"who": ["a", "a"], "whom": ["b", "b"], "at": [1, 3]})
    assert closed(watch(frame, 5, columns="u=who,v=whom,t=at")) == [(("a", "b"), -4, 8)]


@pytest.mark.parametrize(("condition", "kept"), [("acc!>200", "ab"), ("acc<=200", "a"), ("acc!<200", "bc")])
def test_a_negated_comparison_keeps_the_rows_that_lack_the_value(tmp_path, condition, kept):
    (tmp_path / "log").write_text("u,v,t,acc\na,x,1,10\nb,x,2,\nc,x,3,2200\n")
    assert "".join(u for u, _, _ in read_contacts(tmp_path / "log", where=condition)) == kept


def test_json_after_a_schema_registrys_five_bytes_is_read():
    framed = b"\0\0\0\0\x07" + json.dumps({"u": "a", "v": "b", "t": 1}).encode()
    assert _rows_of([Poll([framed])]) == [("a", "b", 1)]
