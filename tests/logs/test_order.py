"""Order checks, sorting on disk, second passes and pipes."""

import os
import random
import subprocess
import sys

import pytest

from stream_cliques.errors import ContactError, OutOfOrderError
from stream_cliques.logs import contact_log as log_module
from stream_cliques.logs import sorting, sources
from stream_cliques.logs.contact_log import NeedsSorting, read_contacts
from stream_cliques.model.times import UNIT
from stream_cliques.read.reading import ReadCounts
from tests.logs.support import read, text_of

ORDERED = [(str(i % 9), str(9 + i % 7), 1_500_000_000 + i // 3 * 20) for i in range(900)]


def log_text(contacts):
    return text_of("{u} {v} {t}", contacts=contacts)


def by_time(contacts):
    return sorted(contacts, key=lambda contact: contact[2])


def assert_sorted_copy(found, contacts):
    assert found == by_time(found)
    assert sorted(found) == sorted(contacts)


@pytest.mark.parametrize("seed", range(5))
def test_a_log_larger_than_memory_is_sorted_on_disk(seed, write, tiny_limits):
    rng = random.Random(seed)
    contacts = [*ORDERED, ("007", "x", 1_500_000_100.25), ("1", "2", -5)]
    rng.shuffle(contacts)
    assert_sorted_copy(read(write(log_text(contacts)), columns="u,v,t"), contacts)


def test_ordered_files_that_overlap_are_merged(write, tiny_limits):
    paths = [write(log_text(ORDERED[start::7]), f"part{start}") for start in range(7)]
    assert_sorted_copy(read(paths), ORDERED)


def test_an_ordered_file_is_streamed_and_never_put_on_disk(write, tiny_limits, monkeypatch):
    monkeypatch.setattr(sorting, "scratch_file", lambda: pytest.fail("went to disk"))
    log = read_contacts(write(log_text(ORDERED)))
    fractions = []
    for batch in log.batches():
        assert 0 < len(batch) < 50
        fractions.append(log.fraction_read())
    assert fractions == sorted(fractions)
    assert (log.fraction_read(), log.counts, log.grid) == (1, ReadCounts(read=900), 20 * UNIT)
    assert list(log) == ORDERED


@pytest.mark.parametrize(
    ("times", "grid"), [([5], 0), ([5, 5], 0), ([0.5, 1, 2.25], 0.25), ([7, 67, 97], 30)]
)
def test_the_grid_divides_all_differences(times, grid, write):
    log = read_contacts(write(log_text([("a", "b", t) for t in times])))
    list(log)
    assert log.grid == grid * UNIT


def test_an_optimistic_pass_gives_up_and_the_next_one_doubles_nothing(write, tmp_path, tiny_limits):
    notes = []
    path = write("1 2 soon\n" + log_text([*ORDERED, ORDERED[0]]))
    log = read_contacts(path, bad_rows="skip", bad_rows_file=tmp_path / "bad", on_note=notes.append)
    with pytest.raises(NeedsSorting):
        list(log.batches(optimistic=True))
    assert sum(map(len, log.batches(optimistic=True))) == 901
    assert_sorted_copy(list(log), [*ORDERED, ORDERED[0]])
    assert log.counts == ReadCounts(read=902, skipped=1)
    assert len((tmp_path / "bad").read_text().splitlines()) == 1
    assert [sum(word in note for note in notes) for word in ("--columns", "sorted", "skipped")] == [1, 1, 1]


def test_an_optimistic_pass_sorts_while_nothing_has_gone_out(write):
    batches = read_contacts(write(log_text(ORDERED[::-1]))).batches(optimistic=True)
    assert [tick for batch in batches for tick in batch.ticks] == [t for _, _, t in ORDERED]


@pytest.fixture
def standard_input(write, monkeypatch, tiny_limits):
    monkeypatch.setattr(log_module, "HOLD_BACK_ROWS", 300)
    with write("", "input").open() as file:
        monkeypatch.setattr("sys.stdin", file)
        yield lambda contacts: write(log_text(contacts), "input")


def test_a_pipe_with_early_disorder_is_sorted_whole(standard_input):
    contacts = [ORDERED[50], *ORDERED, ORDERED[0]]
    standard_input(contacts)
    assert_sorted_copy(read("-"), contacts)


def test_a_pipe_with_late_disorder_names_the_line_and_the_remedy(standard_input):
    standard_input([*ORDERED, ORDERED[0]])
    with pytest.raises(OutOfOrderError, match=r"standard input, line 901: the time 1500000000 .*--sort"):
        read("-")


def test_sort_takes_any_pipe_and_a_pipe_is_read_once(standard_input):
    standard_input([*ORDERED, ORDERED[0]])
    log = read_contacts("-", sort=True)
    assert_sorted_copy(list(log), [*ORDERED, ORDERED[0]])
    assert log.fraction_read() is None
    with pytest.raises(ContactError, match="only once"):
        list(log)


@pytest.mark.skipif(sys.platform == "win32", reason="a pipe cannot be polled there")
def test_a_producer_that_pauses_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(sources, "PAUSE_SECONDS", 0.02)
    reading_end, writing_end = os.pipe()
    with os.fdopen(reading_end) as reader, os.fdopen(writing_end, "wb", buffering=0) as writer:
        monkeypatch.setattr("sys.stdin", reader)
        contacts = iter(read_contacts("-"))
        writer.write(b"a b 1\na b 2\na ")
        assert [next(contacts), next(contacts)] == [("a", "b", 1), ("a", "b", 2)]
        writer.write(b"c 3\n")
        assert next(contacts) == ("a", "c", 3)


PEAK = """
import sys
from stream_cliques.logs.contact_log import read_contacts
rows = sum(map(len, read_contacts(sys.argv[1]).batches()))
print(rows, next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_memory_does_not_follow_the_length_of_an_ordered_log(write):
    scan = "".join(f"@ {10_000 + i} {10_001 + i}\n" for i in range(2000))
    peaks = []
    for scans in (100, 1000):
        path = write("".join(scan.replace("@", str(20 * i)) for i in range(scans)))
        rows, peak = subprocess.run(
            [sys.executable, "-c", PEAK, path], capture_output=True, check=True
        ).stdout.split()
        assert int(rows) == 2000 * scans
        peaks.append(int(peak))
    assert peaks[1] <= 1.2 * peaks[0]
