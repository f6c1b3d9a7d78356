"""Arrow's JSON parser changes nothing but the speed."""

import json
from unittest import mock

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from stream_cliques.logs.json_logs import KeyPicker
from stream_cliques.read import json_columns, selection
from stream_cliques.read.checker import checked
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.reading import Reading
from stream_cliques.read.text import Lines

PLAIN = [
    {"u": "a", "v": "b", "t": 1},
    {"u": 1, "v": 2, "t": 1.5},
    {"u": 1.0, "v": "Zoë", "t": "2024-03-14T09:00:00Z"},
]
VALUES = [
    *rb'"" "7" "\udc00" "\ud800" "\u00e9" "a\nb" "2024-03-14" 7 7.0 -0 0.1 1e3 1e999 01 [] {}'.split(),
    *b'9007199254740993 99999999999999999999 null true NaN -NaN Inf Infinity "\xff" "\t"'.split(),
]
WHOLE_LINES = [b"%s", b"%s %s", b"%s%s", b" %s", b"%s,", b"[%s]", b"\xef\xbb\xbf%s", b"", b"{}", b'{"x":[%s}']
CHANGES = st.one_of(
    st.tuples(st.sampled_from(["u", "v", "t", "other"]), st.sampled_from(VALUES), st.booleans()),
    st.sampled_from(WHOLE_LINES),
)


def changed(record, change):
    line = json.dumps(record).encode()
    if isinstance(change, bytes):
        return change.replace(b"%s", line)
    key, value, is_repeated = change
    rest = {name: each for name, each in record.items() if is_repeated or name != key}
    return json.dumps(rest).encode()[:-1] + b', "%s": %s}' % (key.encode(), value)


def outcome(rows, reading):
    faults = []
    reading.on_bad_row = lambda rows, row, why: faults.append((rows.numbers[row], why))
    return [row for each in checked(rows, reading) for row in each.batch.rows()], faults


def is_read_alike(record, changes, begins_plainly=True, is_uncut=True):
    """Compares the two parsers. False means that Arrow's declined, which leaves nothing to compare."""
    lines = [changed(record, change) for change in [b"%s"] * begins_plainly + changes + [b"%s"]]
    lines = Lines(b"\r\n".join([*lines, b""])) if is_uncut else lines
    reading = Reading.for_watch(ReadPlan(), None, lambda _: None)
    picker = KeyPicker("log", [record], reading, [], is_feed=True)
    with mock.patch.object(json_columns, "FEWEST_LINES", 1):
        rows = picker.quick_rows(lines, 1)
    if rows is None:
        return False
    with mock.patch.object(selection, "FEW_ROWS", 0):
        careful = rows.reread()
    assert not careful.faults
    assert outcome(rows, reading) == outcome(careful, reading)
    return True


@settings(max_examples=settings().max_examples * 2)
@given(st.sampled_from(PLAIN), st.lists(CHANGES, max_size=2), st.booleans(), st.booleans())
def test_columns_are_those_of_the_parsed_records(record, changes, begins_plainly, is_uncut):
    assume(is_read_alike(record, changes, begins_plainly, is_uncut))


@pytest.mark.parametrize("record", PLAIN)
@pytest.mark.parametrize("value", [b'"7"', b"7", b"0.1", b"null", b"true", b"[]", b"{}", rb'"\u00e9"'])
def test_the_fast_parser_takes_ordinary_lines(record, value):
    assert is_read_alike(record, [("other", value, False)])
