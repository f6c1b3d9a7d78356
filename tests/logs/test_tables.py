"""pandas, Polars, Arrow and NumPy as sources."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from stream_cliques.errors import ContactError
from stream_cliques.logs import tables
from stream_cliques.logs.contact_log import as_log, read_contacts
from stream_cliques.read.reading import ReadCounts
from tests.logs.support import CSV, read

COLUMNS = {"t": [30, 10, 20], "source": [1, 1, 2], "target": [2, 3, 3]}
SORTED = [(1, 3, 10), (2, 3, 20), (1, 2, 30)]
MATRIX = np.array([[1, 2, 30], [1, 3, 10], [2, 3, 20]])
TABLES = {
    "dict": lambda: COLUMNS,
    "pandas": lambda: pd.DataFrame({**COLUMNS, "other": [(), 1, "x"]}),
    "pandas without names": lambda: pd.DataFrame(MATRIX),
    "pandas with the time as index": lambda: pd.DataFrame(COLUMNS).set_index("t"),
    "pandas categories": lambda: pd.DataFrame(COLUMNS).astype({"source": "category", "target": "int8"}),
    "Polars": lambda: pl.DataFrame(COLUMNS),
    "lazy Polars": lambda: pl.LazyFrame(COLUMNS),
    "Arrow": lambda: pa.concat_tables([pa.table(COLUMNS)[:1], pa.table(COLUMNS)[1:]]),
    "record batch": lambda: pa.record_batch(COLUMNS),
    "reader": lambda: pa.table(COLUMNS).to_reader(max_chunksize=1),
    "columns": lambda: tuple(MATRIX.T),
    "series": lambda: tuple(pd.Series(column) for column in MATRIX.T),
    "matrix": lambda: MATRIX.astype(">i4"),
    "matrix of floats": lambda: MATRIX.astype(float),
    "structured": lambda: np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS)),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_sorted_and_keeps_its_labels(kind, monkeypatch):
    monkeypatch.setattr(tables, "BATCH_ROWS", 2)
    contacts = list(as_log(TABLES[kind]()))
    assert contacts == SORTED
    assert {type(u) for u, _, _ in contacts} == {int}


@pytest.mark.parametrize(
    "rows", [[], SORTED, tuple(SORTED), iter(SORTED), list(MATRIX), MATRIX.astype(object)]
)
def test_plain_rows_are_no_log(rows):
    assert as_log(rows) is None


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
def test_text_labels_of_a_table_stay_as_they_are(kind):
    frame = pl.DataFrame({"u": ["7", " a"], "v": ["8", "007"], "t": [1, 2]}).cast({"u": kind, "v": kind})
    assert read(frame) == [("7", "8", 1), (" a", "007", 2)]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Kolkata"])
def test_dates_of_any_unit_and_zone(unit, zone):
    date = datetime(2024, 3, 14, 9, 30, tzinfo=zone and ZoneInfo(zone))
    log = read_contacts(pd.DataFrame({"a": ["x"], "b": ["y"], "seen": pd.Series([date]).dt.as_unit(unit)}))
    [(_, _, found)] = log
    assert (found, found.utcoffset()) == (date, date.utcoffset())
    assert log.to_arrow().to_pylist() == [{"u": "x", "v": "y", "t": date}]


def test_numpy_days_durations_and_small_floats():
    u, v = np.array(["a"]), np.array(["b"])
    assert read((u, v, np.array(["2024-03-14"], "M8[D]")), timezone="UTC")[0][2] == datetime(
        2024, 3, 14, tzinfo=UTC
    )
    assert read((u, v, np.array([2], "m8[m]")))[0][2] == 120
    assert read((u, v, np.array([2], "m8[s]")), time_unit="ms")[0][2] == 2000
    assert read((u, v, np.array([0.1], np.float32)))[0][2] == 0.1
    assert read((u, v, np.array([0.1 + 0.2])))[0][2] == 0.3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"t": [1, float("nan"), 3]}, "row 1: the time is missing"),
        ({"t": [1, 2, float("inf")]}, "row 2: inf is not a time"),
        ({"t": pd.to_datetime(["2024-03-14", None, "2024-03-15"])}, "row 1: the time is missing"),
        ({"t": [True, False, True]}, "holds bool"),
        ({"source": [1, None, 2]}, "row 1: a label is missing"),
        ({"source": ["a", "b", "c"]}, "Convert them to one type"),
        ({"source": [1, "b", 2]}, "'source' does not hold one plain type"),
    ],
)
def test_a_bad_table_names_the_row_or_the_column(change, cause):
    with pytest.raises(ContactError, match=cause):
        read(pd.DataFrame(COLUMNS | change))


def test_bad_rows_of_a_table_can_be_skipped():
    log = read_contacts(pd.DataFrame(COLUMNS | {"source": [None, 1, 2]}), bad_rows="skip")
    assert (list(log), log.counts) == (SORTED[:2], ReadCounts(read=3, skipped=1))


@pytest.mark.parametrize(
    "table", [np.zeros((4, 2)), {"u": [1], "v": [1, 2], "t": [1]}, {"u": 1, "v": 2, "t": 3}]
)
def test_a_table_of_the_wrong_shape_is_refused(table):
    with pytest.raises(ContactError):
        as_log(table)


def test_a_file_becomes_a_table_with_text_labels(write):
    assert read_contacts(write("u,v,t\n7,8,0.5\n")).to_arrow().to_pylist() == [{"u": "7", "v": "8", "t": 0.5}]
    assert read_contacts(write(CSV), where="t<0").to_arrow().shape == (0, 3)
