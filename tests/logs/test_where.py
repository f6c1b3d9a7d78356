import json

import pyarrow as pa
import pytest

from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.logs.contact_log import read_contacts
from stream_cliques.read.reading import ReadCounts
from tests.logs.support import decoded, notes_of, read

NAMES = ("u", "v", "t", "rssi", "metres", "room", "seen", "ok")
ROWS = [
    ("a", "b", 1, -80, 0.5, "007", "2024-03-01T08:00:00", True),
    ("a", "c", 2, -75, 2.0, "7", "2024-03-01T09:00:00", False),
    ("b", "c", 3, -60, 2.1, "big hall", "2024-03-02T09:00:00", True),
    ("c", "d", 4, None, 0.1, "7", "2024-03-03T09:00:00", True),
]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
KEPT = {
    "rssi>-75": [3],
    "rssi >= -75": [2, 3],
    "RSSI!=-75": [1, 3, 4],
    "metres<=2": [1, 2, 4],
    "metres==0.1": [4],
    "room=7": [2, 4],
    "room=007": [1],
    "room='big hall'": [3],
    "seen<2024-03-01T09:00": [1],
    "ok=true": [1, 3, 4],
    "u!=a": [3, 4],
    "3>2": [3, 4],
}


@pytest.mark.parametrize("condition", KEPT)
def test_a_condition_keeps_the_same_rows_of_every_source(condition, write):
    lines = [",".join("" if cell is None else str(cell) for cell in row) for row in (NAMES, *ROWS)]
    sources = write("\n".join(lines), "a"), write(json.dumps(RECORDS), "b"), pa.Table.from_pylist(RECORDS)
    for source in sources:
        log = read_contacts(source, where=condition)
        assert [t for _, _, t in log] == KEPT[condition]
        assert log.counts == ReadCounts(read=4, filtered=4 - len(KEPT[condition]))
    assert [contact.time for contact in decoded(RECORDS, where=[condition])] == KEPT[condition]


def test_columns_without_a_header_are_named_by_position(write):
    path = write("1;a;b;1,5\n2;a;b;2,5\n3;a;c;0,5\n")
    assert read(path, columns="t,u,v,metres", where=["metres<2", "v=b"]) == [("a", "b", 1)]


def test_large_numbers_compare_exactly(write):
    path = write("a b 1700000000000000001\na b 1700000000000000002\n")
    assert read(path, where="t>1700000000000000001") == [("a", "b", 1700000000000000002)]


def test_a_dropped_row_need_not_be_a_contact(write):
    assert read(write("u,v,t,kind\na,,,boot\na,b,1,scan\n"), where="kind=scan") == [("a", "b", 1)]


def test_a_value_that_cannot_be_compared_is_a_bad_row(write):
    with pytest.raises(ContactError, match="line 3: 'rssi' is 'weak'"):
        read(write("u,v,t,rssi\na,b,1,-60\na,b,2,weak\n"), where="rssi>-75")


def test_keeping_nothing_is_mentioned(write):
    assert "kept none of the 1 rows" in notes_of(write("a b 1\n"), where="t>5")


@pytest.mark.parametrize(
    "condition", ["rssi", "rssi>", "a<b", "0<t<5", "__import__('os')", "rssi=>3", "nope=1"]
)
def test_a_wrong_condition_is_refused(condition, write):
    with pytest.raises(SettingsError):
        read(write("u,v,t,rssi\na,b,1,-60\n"), where=condition)
