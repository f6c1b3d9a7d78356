"""Logs that can be read again and again, even where they came through a pipe."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from stream_cliques.logs import sources
from stream_cliques.logs.contact_log import ContactLog, as_log
from stream_cliques.logs.formats import file_rows
from stream_cliques.read.plan import ReadPlan


class Rereadable:
    """Each pipe is copied into `folder`, up to its end or to Ctrl-C."""

    def __init__(self, paths: list[str], folder: Path) -> None:
        self.paths, self._copy_of = list(paths), dict[str, str]()
        for place, path in enumerate(paths):
            sources.check_exists(path)
            if sources.is_pipe(path):
                copy = folder / str(place)
                with sources.opened(path) as pipe, copy.open("wb") as file, suppress(KeyboardInterrupt):
                    while piece := getattr(pipe, "read1", pipe.read)(sources.BLOCK_BYTES):
                        file.write(piece)
                self.paths[place], self._copy_of[str(copy)] = str(copy), path

    def log(self, options: ReadPlan) -> ContactLog:
        if self._copy_of:
            return ContactLog(partial(file_rows, self.paths, copy_of=self._copy_of), "file", options)
        log = as_log(self.paths, options)
        assert log is not None
        return log
