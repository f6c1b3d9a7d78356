"""Talking to Dask."""

import contextlib
import logging
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from stream_cliques.errors import ServiceError, StreamCliquesError, import_extra, shown

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    distributed = import_extra("distributed", "cluster", "--scheduler")
    for name in "distributed", "distributed.client":  # they log tracebacks for errors that we report
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ServiceError(
            f"cannot reach a Dask scheduler at {shown(address)}. Check that it runs, and give its address "
            "as tcp://HOST:PORT."
        ) from error
    with client:
        try:
            yield client
        except Exception as error:
            if client.status == "running":
                raise
            raise ServiceError(
                f"the Dask scheduler at {shown(address)} has gone, so the results are incomplete. Start it, "
                "and run this again."
            ) from error


def thread_count(client: Any) -> int:
    """Waits for a first worker, as an adaptive cluster may have none yet."""
    try:
        client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
    except TimeoutError as error:
        raise ServiceError("the Dask cluster has no workers. Start one with: dask worker ADDRESS") from error
    return int(sum(client.nthreads().values()))


def submit(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # a slice's rows, which are meant to travel
        return client.submit(function, *arguments, pure=False)


def result_of(future: Any) -> Any:
    try:
        return future.result()
    except StreamCliquesError:
        raise
    except Exception as error:
        raise ServiceError(
            f"a task failed on the cluster: {shown(error, 300)}. Check that every worker has this version of "
            "stream-cliques, enough memory, and the same paths to the input and the output."
        ) from error


def in_order(futures: Iterable[Any], ahead: int) -> Iterator[Any]:
    """The results of futures that are submitted as they are drawn, with a bounded number under way."""
    running: deque[Any] = deque()
    for future in futures:
        running.append(future)
        if len(running) > ahead:
            yield result_of(running.popleft())
    while running:
        yield result_of(running.popleft())
