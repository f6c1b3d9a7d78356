"""The pieces that live feeds and the command line share."""

import argparse
import re
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from stream_cliques.cli import add_arguments
from stream_cliques.cli.log_options import read_options
from stream_cliques.errors import ContactError
from stream_cliques.read.labels.rule import read_label
from stream_cliques.read.plan import ReadPlan
from tests.logs.support import decoded


@pytest.mark.parametrize(
    ("value", "label"), [(7, "7"), (7.0, "7"), (" 007 ", "007"), ("Zoe\u0308", "Zoë"), ("A\xa0B", "A B")]
)
def test_labels_are_text(value, label):
    assert read_label(value) == label


@pytest.mark.parametrize("value", [None, "", " ", True, [1], float("nan"), 1e20, "x" * 5000, "\ud800"])
def test_what_is_no_label_is_refused(value):
    with pytest.raises(ContactError):
        read_label(value)


def test_dotted_names_reach_into_a_record():
    record = {"device": {"id": 7}, "peers": ["x"], "at": "2024-03-14 09:00"}
    (contact,) = decoded([record], columns="u=device.id,v=peers.0,t=at", timezone="UTC")
    assert (contact.u, contact.v, contact.time) == ("7", "x", datetime(2024, 3, 14, 9, tzinfo=UTC))


def test_a_record_with_unclear_keys_does_not_spoil_the_next(caplog):
    contacts = decoded([{"status": "up"}], [{"ts": 1, "src": "a", "dst": "b"}], [["a", "b", "1"]])
    assert re.search(r"'status'.*--columns", caplog.text)
    assert [(each.u, each.v, each.time) for each in contacts] == [("a", "b", 1)] * 2


def test_flags_become_options():
    parser = argparse.ArgumentParser(add_help=False)
    add_arguments(parser, "inspect")
    assert read_options(parser.parse_args(["log"])) == ReadPlan()
    args = parser.parse_args(
        ["log", "--month-first", "--where", "a=1", "--bad-rows-file", "x", "--files", "*.csv"]
    )
    expected = ReadPlan(day_first=False, where=["a=1"], bad_rows="skip", bad_rows_file="x", files="*.csv")
    assert read_options(args) == expected


def loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout.split()
    )


def test_the_rules_for_one_record_load_no_table_library():
    loaded = loaded_by(
        "import stream_cliques.read.labels, stream_cliques.read.where, stream_cliques.cli.log_options"
    )
    assert not loaded & {"numpy", "pyarrow"}


def test_a_clean_log_loads_nothing_slow(write):
    path = write("".join(f"{20 * i} {i % 3} {i % 3 + 1}\n" for i in range(30)))
    loaded = loaded_by(
        f"from stream_cliques import read_contacts\nlist(read_contacts({str(path)!r}).batches())"
    )
    assert not loaded & {"pandas", "pyarrow.compute", "pyarrow.parquet", "openpyxl"}
