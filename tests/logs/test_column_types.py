"""Tables whose stored values are not what they stand for."""

import subprocess
import sys
from uuid import UUID

import pandas as pd
import pytest

from stream_cliques.errors import ContactError
from tests.logs.support import CONTACTS, read


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "W-WED", "D", "h", "15min", "s", "ms"])
def test_a_period_is_its_start(frequency, tmp_path):
    periods = pd.period_range("2024-03-14 09:30", periods=2, freq=frequency)
    frame = pd.DataFrame({"u": "a", "v": "b", "t": periods})
    frame.to_parquet(tmp_path / "log")
    for source in (frame, frame.set_index("t").rename_axis(None), tmp_path / "log"):
        assert [t for _, _, t in read(source)] == list(periods.start_time)


def test_a_period_in_parquet_needs_no_pandas(tmp_path):
    pd.DataFrame({"u": "a", "v": "b", "t": pd.period_range("2024-03-14", periods=1)}).to_parquet(
        tmp_path / "log"
    )
    code = "import sys, stream_cliques as s; print(*next(iter(s.read_contacts(sys.argv[1]))))"
    done = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "log"], capture_output=True, text=True, check=True
    )
    assert done.stdout == "a b 2024-03-14 00:00:00\n"


@pytest.mark.parametrize(
    ("periods", "frequency", "fault"), [(["2024-03", None], "M", "missing"), (["2024-03"], "Q-MAR", "period")]
)
def test_an_unusable_period_is_no_number(periods, frequency, fault):
    with pytest.raises(ContactError, match=fault):
        read(pd.DataFrame({"u": "a", "v": "b", "t": pd.PeriodIndex(periods, freq=frequency)}))


def test_uuids_are_their_text(tmp_path):
    u, v = UUID(int=1), UUID(int=2**127)
    frame = pd.DataFrame({"u": [u, v], "v": [v, u], "t": [1, 2]})
    frame.to_parquet(tmp_path / "log")
    assert read(frame) == read(tmp_path / "log") == [(str(u), str(v), 1), (str(v), str(u), 2)]


@pytest.mark.parametrize("orient", ["dict", "list", "series", "index"])
def test_the_dicts_of_a_data_frame(orient):
    assert read(pd.DataFrame(CONTACTS, columns=list("uvt")).to_dict(orient)) == CONTACTS


def test_inner_dicts_are_matched_by_key():
    columns = {"u": {0: "a", 1: "b"}, "v": {1: "c", 0: "b"}, "t": {0: 5, 1: 6}}
    assert read(columns) == [("a", "b", 5), ("b", "c", 6)]
