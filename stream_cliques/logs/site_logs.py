"""`--by`: a log as one log for each site. The rows wait in a temporary file, so memory follows one site."""

from collections.abc import Generator
from contextlib import closing

from stream_cliques.errors import SettingsError, shown
from stream_cliques.logs.contact_log import ContactLog, rows_with_sites
from stream_cliques.logs.sorting import RunPart, Runs, gathered
from stream_cliques.model.batch import Batch

_ROWS_AT_A_TIME = 500_000  # so that each of a thousand sites gets pages of some size


class SiteLog(ContactLog):
    def __init__(self, whole: ContactLog, site: str, file: Runs) -> None:
        super().__init__(lambda _: iter(()), "file", whole.options, whole.note)
        self.site, self._file = site, file
        self._pages: list[RunPart] = []

    def add(self, rows: Batch) -> None:
        self.counts.read += len(rows)
        self._file.write(rows, self._pages)

    def _ordered(self, optimistic: bool) -> Generator[Batch, None, None]:
        yield from gathered(self._file.read(self._pages))


def site_logs(log: ContactLog, by: str) -> Generator[SiteLog, None, None]:
    """In the text order of their names."""
    if not isinstance(by, str) or not by.strip():
        raise SettingsError(f"by is {shown(by)}, but must name a column, such as site.")
    sites: dict[str, SiteLog] = {}
    with closing(Runs()) as file:
        with closing(rows_with_sites(log, by.strip())) as ordered:
            for batch in gathered(ordered, _ROWS_AT_A_TIME):
                for name, rows in batch.by_site():
                    if (name := str(name)) not in sites:
                        sites[name] = SiteLog(log, name, file)
                    sites[name].add(rows)
        yield from (sites.pop(name) for name in sorted(sites))
