"""A time that is given as an option, such as --since."""

from typing import Any

from stream_cliques.errors import ContactError, SettingsError, UnclearDayOrder, shown
from stream_cliques.read.times.spellings import TimeOptions, read_time_value


def read_time_option(name: str, value: Any, options: TimeOptions) -> Any:
    """Text is read as a cell of the log is, in its zone, but never by its --time-format."""
    if not isinstance(value, str):
        return value
    try:
        return read_time_value(value, TimeOptions(timezone=options.timezone, day_first=options.day_first))
    except UnclearDayOrder as error:
        raise SettingsError(f"{name}: {error}") from None
    except ContactError:
        raise SettingsError(
            f"{name} is {shown(value)}, which is no time. Write a date in full, such as '2026-03-10 09:00'."
        ) from None
