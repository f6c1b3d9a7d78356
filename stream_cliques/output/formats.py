"""Which format an output gets."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from stream_cliques.errors import SettingsError, shown

FORMATS = ("table", "jsonl", "csv", "parquet")
PICTURE_FORMATS = ("png", "svg", "pdf")

_BY_ENDING = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet"}
_NOT_WRITTEN = {".xlsx", ".xls", ".ods", ".tsv", ".gz", ".bz2", ".xz", ".zst", ".zip", ".png", ".svg", ".pdf"}


def format_for(path: str | os.PathLike[str], given: str | None, formats: Sequence[str] = FORMATS) -> str:
    """The format given, or the one that the file's ending asks for, or JSON Lines."""
    ending = Path(path).suffix.lower()
    chosen = given or _BY_ENDING.get(ending, "jsonl")
    if given is not None and given not in formats:
        raise SettingsError(f"format is {shown(given)}, but must be one of {', '.join(formats)}.")
    if given is None and (ending in _NOT_WRITTEN or chosen not in formats):
        endings = ", ".join(f".{name}" for name in formats if name != "table")
        raise SettingsError(f"cannot write results as {ending}. End the name with one of {endings}.")
    return chosen


def picture_format(path: str | os.PathLike[str]) -> str:
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in PICTURE_FORMATS:
        raise SettingsError(
            f"cannot draw into {shown(os.fspath(path), 300)}. End the name with .png, .svg or .pdf."
        )
    return ending


def check_is_no_input(path: str | os.PathLike[str], inputs: Iterable[str]) -> None:
    target = Path(path).resolve()
    for source in (Path(name).resolve() for name in inputs):
        if source == target or source in target.parents or target in source.parents:
            harm = "overwrite" if target.exists() else "become a part of"
            raise SettingsError(
                f"the output {shown(os.fspath(path), 300)} would {harm} the log. Name another."
            )
