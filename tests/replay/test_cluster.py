"""Slices on a real local Dask cluster, and the data set's cuts on a stand-in that runs tasks at once."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import Future
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import ContactError, TooManyCliquesError, clique_table, maximal_cliques, write_cliques
from tests.command import command, run
from tests.engine.test_hard_graphs import trios
from tests.live.helpers import PATIENCE, free_port
from tests.replay.test_properties import spelled
from tests.strategies import logs, options, streamed, turning_fractional

distributed = pytest.importorskip("distributed", reason="needs dask.distributed")


class ImmediateClient:
    def wait_for_workers(self, count, timeout):
        pass

    def nthreads(self):
        return {"here": 100}  # so many that every part makes a slice

    def submit(self, function, *arguments, pure):
        future = Future()
        future.set_result(
            function(*(item.result() if isinstance(item, Future) else item for item in arguments))
        )
        return future


def write_parts(folder, parts):
    folder.mkdir(exist_ok=True)
    schema = pa.schema({"u": pa.string(), "v": pa.string(), "t": pa.float64()})
    for number, rows in enumerate(parts):
        table = pa.Table.from_pylist([{"u": str(u), "v": str(v), "t": t} for u, v, t in rows], schema)
        pq.write_table(table, folder / f"{number}.parquet")
    return folder


@pytest.mark.filterwarnings("ignore:no clique is possible")
@given(
    turning_fractional(logs()),
    options(),
    st.lists(st.integers(0, 80), max_size=6),
    st.booleans(),
    st.randoms(),
)
def test_a_data_set_gives_the_serial_result_for_any_parts(contacts, keywords, cuts, is_shuffled, rng):
    """Parts may be empty, closer than delta or overlapping, and one clique spans them all."""
    contacts = sorted([*spelled(contacts), *(("x", "y", time) for time in range(25))], key=lambda row: row[2])
    rows = rng.sample(contacts, len(contacts)) if is_shuffled else contacts
    with tempfile.TemporaryDirectory() as folder:
        write_parts(Path(folder), [rows[first:stop] for first, stop in pairwise([0, *sorted(cuts), 1000])])
        assert list(maximal_cliques(folder, client=ImmediateClient(), **keywords)) == streamed(
            contacts, **keywords
        )


@pytest.mark.parametrize(
    "keywords", [{"end": "until"}, {"weight": "w", "gamma": 1.25}, {"tight": True}], ids=str
)
def test_ends_weights_and_tight_cliques_cross_every_cut(tmp_path, monkeypatch, keywords):
    monkeypatch.setattr("stream_cliques.replay.parallel.dask_slices.LEAST_ROWS", 7)
    monkeypatch.setattr("stream_cliques.replay.parallel.slices.WINDOWS_PER_SLICE", 0)
    chance, times = np.random.default_rng(1), np.arange(600) // 2
    us, vs = (np.array(list("abcde"))[chance.integers(5, size=600)] for _ in "uv")
    more = {"until": times + chance.integers(12, size=600), "w": chance.integers(5, size=600) / 4}
    table = pa.table({"u": us, "v": vs, "t": times, **more})
    pq.write_table(table, tmp_path / "log.parquet", row_group_size=25)
    keywords = {"delta": 12, "columns": "u=u,v=v,t=t", **keywords}
    expected = list(maximal_cliques(table, **keywords))
    assert max(clique.size for clique in expected) > 2
    assert list(maximal_cliques(tmp_path / "log.parquet", client=ImmediateClient(), **keywords)) == expected


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            processes=True,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def data_set(tmp_path_factory):
    rng, folder = np.random.default_rng(3), tmp_path_factory.mktemp("contacts")
    u, v = rng.integers(40, size=(2, 240_000))
    table = pa.table({"u": u, "v": v, "t": np.sort(rng.integers(24_000, size=len(u)))})
    for part in range(3):
        pq.write_table(table[part * 80_000 :][:80_000], folder / f"{part}.parquet", row_group_size=20_000)
    return folder


def test_any_log_can_be_searched_on_the_cluster(client, data_set):
    table = pq.read_table(data_set)
    assert clique_table(table, 20, min_size=4, client=client) == clique_table(table, 20, min_size=4, jobs=1)


def test_workers_read_and_write_their_own_parts(client, data_set, tmp_path, monkeypatch):
    expected = clique_table(data_set, 20, jobs=1)
    monkeypatch.setattr("stream_cliques.logs.contact_log.ContactLog.batches", None)  # only workers read
    for _ in range(2):  # the second replaces the first
        summary = write_cliques(data_set, tmp_path / "out.parquet", 20, client=client)
    assert len(list((tmp_path / "out.parquet").iterdir())) > 3
    assert pq.read_table(tmp_path / "out.parquet").to_pydict() == expected.to_pydict()
    assert (summary["cliques"], summary["rows_read"]) == (len(expected), 240_000)


def test_a_folder_of_other_files_is_not_replaced(client, data_set, tmp_path):
    (tmp_path / "out.parquet").mkdir()
    (tmp_path / "out.parquet" / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError):
        write_cliques(data_set, tmp_path / "out.parquet", 20, client=client)
    assert (tmp_path / "out.parquet" / "notes.txt").read_text() == "mine"


def test_errors_on_workers_reach_the_caller(client, tmp_path):
    with pytest.raises(TooManyCliquesError) as caught:
        clique_table(write_parts(tmp_path / "crowd", [trios(5)]), 5, max_cliques=10, client=client)
    assert caught.value.times == (5,)
    with pytest.raises(ContactError, match=r"1\.parquet.*row group 0"):
        clique_table(write_parts(tmp_path / "bad", [[("a", "b", 1)], [("a", "b", None)]]), 5, client=client)


def test_the_command_takes_a_scheduler(client, data_set):
    local, remote = (
        json.loads(run("replay", data_set, "--delta", 20, "--summary", *more).stdout)
        for more in ((), ("--scheduler", client.scheduler.address))
    )
    assert remote == {**local, "jobs": 2, "engine_seconds": remote["engine_seconds"]}


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_worker_killed_in_mid_job_changes_nothing(client, data_set):
    before = set(client.run(os.getpid).values())
    cliques = maximal_cliques(data_set, 20, min_size=4, client=client)
    first = next(cliques)  # half the slices are under way, and the rest not yet submitted
    os.kill(min(before), signal.SIGKILL)
    assert [first, *cliques] == list(maximal_cliques(data_set, 20, min_size=4, jobs=1))
    client.wait_for_workers(2)
    assert min(before) not in client.run(os.getpid).values()


@pytest.mark.slow
def test_a_scheduler_that_dies_gives_one_line(data_set, monkeypatch):
    has_connected, wait_for_workers = threading.Event(), distributed.Client.wait_for_workers

    def wait(*arguments, **keywords):
        has_connected.set()
        wait_for_workers(*arguments, **keywords)

    monkeypatch.setattr(distributed.Client, "wait_for_workers", wait)
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    call = "scheduler", "--host", "127.0.0.1", "--port", str(port), "--dashboard-address", "127.0.0.1:0"
    with subprocess.Popen([sys.executable, "-m", "dask", *call], stderr=subprocess.DEVNULL) as scheduler:

        def kill_when_asked():
            has_connected.wait(PATIENCE)
            scheduler.kill()

        threading.Thread(target=kill_when_asked, daemon=True).start()
        try:
            _, said = command("replay", data_set, "--delta", 5, "--scheduler", address, status=1)
        finally:
            scheduler.kill()
    assert re.fullmatch(rf"stream-cliques: error: the Dask scheduler at '{address}' has gone.*\n", said)
