"""One small malformed file for each fault, and what skipping does."""

import json

import pytest

from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.logs.contact_log import read_contacts
from stream_cliques.read.reading import ReadCounts
from tests.logs.support import CONTACTS, CSV, notes_of, read, text_of

JSON_LINES = "\n" + text_of('{{"u": "{u}", "v": "{v}", "t": {t}}}')
SIXTH_LINES = {
    "short row": (CSV, "ann,bob", "2 column"),
    "long row": (CSV, "Lee, Ann,bob,120", "4 columns"),
    "slipped row": (text_of("{t} {u} {v}", "# log"), "120 ann lee bob", "4 columns"),
    "row without a middle cell": (text_of("{t},{u},{v},-70", "t,u,v,rssi"), "120,ann,-70", "3 column"),
    "empty label": (CSV, "ann, ,120", "label is missing"),
    "long label": (CSV, "x" * 5000 + ",bob,120", "5,000 characters"),
    "NUL in a label": (CSV, "ann\0,bob,120", "NUL"),
    "empty time": (CSV, "ann,bob,", "time is missing"),
    "unreadable time": (CSV, "ann,bob,noon", "'noon' is not a time"),
    "NaN": (CSV, "ann,bob,NaN", "'NaN' is not a time"),
    "hexadecimal time": (CSV, "ann,bob,0x78", "'0x78' is not a time"),
    "huge time": (CSV, "ann,bob," + "9" * 25, "64 bits"),
    "date among numbers": (CSV, "ann,bob,2024-03-14", "each other time is a number"),
    "impossible date": (CSV, "ann,bob,2024-02-30", "not a real date"),
    "time of day": (CSV, "ann,bob,09:30", "no date"),
    "open quote": (CSV, '"ann,bob,120', "never closes"),
    "text after a quote": (CSV, '"ann"e,bob,120', "closing quote"),
    "broken JSON": (JSON_LINES, '{"u": "ann", "v"', "not JSON"),
    "JSON that is no record": (JSON_LINES, '"ann"', "not a contact"),
    "missing key": (JSON_LINES, '{"u": "ann", "t": 120}', "label is missing"),
    "object as a label": (JSON_LINES, '{"u": {}, "v": "b", "t": 120}', "not a label"),
    "truth as a time": (JSON_LINES, '{"u": "a", "v": "b", "t": true}', "'true' is not a time"),
}


@pytest.mark.parametrize("fault", SIXTH_LINES)
def test_a_bad_row_stops_the_run_with_its_place_cause_and_remedy(fault, write):
    start, line, cause = SIXTH_LINES[fault]
    path = write(f"{start}{line}\n")
    with pytest.raises(ContactError) as raised:
        read(path)
    message = str(raised.value)
    assert message.startswith(f"{path}, line 6: ")
    assert cause in message
    assert "--bad-rows skip" in message
    assert len(message) < 700


@pytest.mark.parametrize("fault", SIXTH_LINES)
def test_a_skipped_row_is_counted_and_written(fault, write, tmp_path):
    start, line, cause = SIXTH_LINES[fault]
    last = start.splitlines()[-1]
    log = read_contacts(write(f"{start}{line}\n{last}\n"), bad_rows="skip", bad_rows_file=tmp_path / "bad")
    assert list(log) == [*CONTACTS, CONTACTS[-1]]
    assert log.counts == ReadCounts(read=6, skipped=1)
    entry = json.loads((tmp_path / "bad").read_text())
    assert entry["line"] == 6
    assert cause in entry["problem"]


@pytest.mark.parametrize("first", ["ann bob noon", "ann bob", "eve fay 12x", "eve fay nan"])
def test_a_bad_first_row_is_not_taken_for_a_header(first, write):
    with pytest.raises(ContactError, match="line 1: "):
        read(write(text_of("{u} {v} {t}", first)))


def test_a_title_with_no_header_below_it_can_be_skipped(write):
    path = write(text_of("{u} {v} {t}", "Ward three"))
    with pytest.raises(ContactError, match="--skip-lines"):
        read(path)
    assert read(path, skip_lines=1) == CONTACTS


def test_lines_above_a_header_are_mentioned(write):
    assert "left out 1 line(s) above the header: 'Ward 3'" in notes_of(write("Ward 3\n" + CSV))


def test_line_numbers_hold_across_blocks_comments_and_quoted_line_breaks(write, tiny_limits):
    path = write("u,v,t,note\r\n" + 'a,b,1,"x\r\ny"\r\n\r\n# c\r\n' * 300 + "a,b,?,\r\n")
    with pytest.raises(ContactError, match="line 1202: "):
        read(path)


def test_rows_may_differ_in_length_when_columns_are_given_by_position(write):
    assert read(write("1,a,b\n2,a,b,x,y\n"), columns="t,u,v") == [("a", "b", 1), ("a", "b", 2)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a b\nb c\n", "needs three columns"),
        ("a,b,c\nb,c,a\n", "cannot find two columns of nodes and one of times"),
        ("% sym positive\n1 2 1\n1 3 4\n", "no times"),
        (bytes(range(256)) * 9 + bytes(99), "is not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Excel workbook"),
        ("<!DOCTYPE html>\n<p>Not found", "web page"),
        ('[{"u": "a", "v": "b", "t": 1},\n{"u": ', "line 2: .*not valid JSON"),
        ('[{"u": "a", "v": "b", "t": 1}', "line 1: .*never closes"),
        ('{"contacts": [{"u": "a", "v": "b", "t": 1}]}', "under the key 'contacts'"),
        (CSV.encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_a_file_that_is_no_log_names_the_cause(content, cause, write):
    with pytest.raises(ContactError, match=cause):
        read(write(content))


def test_a_missing_file_is_refused_at_once(tmp_path):
    with pytest.raises(ContactError, match=r"cannot read .*nothing: No such file"):
        read_contacts(tmp_path / "nothing")


def test_no_control_code_from_a_file_reaches_a_message(write):
    with pytest.raises(ContactError) as raised:
        read(write(CSV + "ann,bob,\x1b[2J\n", "log\x1b[2J"))
    assert "\x1b" not in str(raised.value)


def test_the_bad_rows_file_never_overwrites_the_log(write):
    path = write(CSV)
    with pytest.raises(SettingsError, match="part of the log"):
        read(path, bad_rows="skip", bad_rows_file=path)
    assert path.read_text() == CSV


@pytest.mark.parametrize(
    "options",
    [
        {"bad_rows": "ignore"},
        {"bad_rows_file": "bad"},
        {"timezone": "Paris"},
        {"time_format": "dd/mm/yyyy"},
        {"time_unit": "h"},
        {"encoding": "zlib"},
        {"delimiter": "::"},
        {"decimal": "'"},
        {"skip_lines": -1},
    ],
)
def test_wrong_options_are_refused_before_reading(options, write):
    with pytest.raises(SettingsError):
        read_contacts(write(CSV), **options)
