"""Which format an output gets."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from stream_cliques.errors import SettingsError, shown
from stream_cliques.patterns import Pattern

TABLE_FORMATS = ("table", "jsonl", "csv", "parquet", "xlsx")
FORMATS = (*TABLE_FORMATS, "hif")  # of results that have members
PICTURE_FORMATS = ("png", "svg", "pdf")

_BY_ENDING = {
    ".csv": "csv",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".xlsx": "xlsx",
    ".hif": "hif",
    ".hif.json": "hif",
    ".graphml": "graphml",
}
_OF_GRAPHS = ".gexf", ".graphml", ".gml"
# Endings that promise a format which nothing here writes.
_NOT_WRITTEN = Pattern(
    r"\.(xlsm?|ods|tsv|docx?|gz|bz2|xz|zst|lz4|zip|tar|tgz|7z|png|svg|pdf|jpe?g|gif|x?html?|xml|ya?ml"
    r"|gexf|gml|dot|gv|arrow|feather|orc|avro|pkl|pickle|npz|npy|h5|hdf5|rds|db|sqlite3?)"
)


def format_for(path: str | os.PathLike[str], given: str | None, formats: Sequence[str] = FORMATS) -> str:
    """The format given, or the one that the file's ending asks for, or JSON Lines."""
    name = Path(path).name.lower()
    ending = ".hif.json" if name.endswith(".hif.json") else Path(name).suffix
    chosen = given or _BY_ENDING.get(ending, "jsonl")
    if given is not None and given not in formats:
        raise SettingsError(f"format is {shown(given)}, but must be one of {', '.join(formats)}.")
    if given is None and (_NOT_WRITTEN.fullmatch(ending) or chosen not in formats):
        endings = ", ".join(f".{name}" for name in formats if name != "table")
        advice = " XGI reads .hif, and `companions` writes .graphml." * (
            "hif" in formats and ending in _OF_GRAPHS
        )
        raise SettingsError(f"cannot write results as {ending}. End the name with one of {endings}.{advice}")
    return chosen


def picture_format(path: str | os.PathLike[str]) -> str:
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in PICTURE_FORMATS:
        raise SettingsError(
            f"cannot draw into {shown(os.fspath(path), 300)}. End the name with .png, .svg or .pdf."
        )
    return ending


def check_report_name(path: str) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise SettingsError(f"a browser would not open {shown(path, 300)}. End the report's name with .html.")
    if not Path(path).resolve().parent.is_dir():
        raise SettingsError(
            f"there is no folder for the report {shown(path, 300)}. Make it, or name another."
        )


def check_is_no_input(path: str | os.PathLike[str], inputs: Iterable[str]) -> None:
    target = Path(path).resolve()
    for source in (Path(name).resolve() for name in inputs):
        if source == target or source in target.parents or target in source.parents:
            harm = "overwrite" if target.exists() else "become a part of"
            raise SettingsError(
                f"the output {shown(os.fspath(path), 300)} would {harm} an input. Name another."
            )
