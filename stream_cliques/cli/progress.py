"""A progress bar on standard error, if that is a terminal."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

from stream_cliques.cli.messages import say

_REDRAW_SECONDS = 0.1
_ALMOST_DONE = 0.99  # while the bar is drawn, there is work left


class Progress:
    """The bar is wiped before anything else is printed, and comes back when the terminal is quiet."""

    def __init__(self, title: str, fraction_done: Callable[[], float | None]) -> None:
        self._title, self._fraction_done = title, fraction_done
        self._terminal = threading.RLock()
        self._done = threading.Event()
        self._is_shown = False
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)

    def __enter__(self) -> "Progress":
        if sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *_exception: object) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()

    @contextlib.contextmanager
    def hidden(self) -> Iterator[None]:
        with self._terminal:
            if self._is_shown:
                print("\r\x1b[K", end="", file=sys.stderr, flush=True)
                self._is_shown = False
            yield

    def say(self, message: str) -> None:
        with self.hidden():
            say(message)

    def _keep_drawing(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, TaskProgressColumn, TimeElapsedColumn, TimeRemainingColumn
        from rich.progress import Progress as Bar

        console = Console(stderr=True)
        columns = BarColumn(30), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn()
        bar = Bar(self._title, *columns, console=console)
        task = bar.add_task("", total=None)
        while not console.is_dumb_terminal:
            if (fraction := self._fraction_done()) is not None:
                bar.update(task, total=1, completed=min(fraction, _ALMOST_DONE))
            with console.capture() as drawing:
                console.print(bar.get_renderable(), width=console.width - 1)
            with self.hidden():
                print(drawing.get().partition("\n")[0], end="", file=sys.stderr, flush=True)
                self._is_shown = True
            if self._done.wait(_REDRAW_SECONDS):
                break
        with self.hidden():
            pass
