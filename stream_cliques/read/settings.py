"""The settings of a search, where they depend on how the log is read."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from stream_cliques.model.settings import Settings
from stream_cliques.model.times import UNITS_PER_SECOND, read_time
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.times.given import read_time_option


def settings_for(arguments: Mapping[str, Any], reading: ReadPlan) -> Settings:
    """`align` may be text. Without it, positions have their grid through 0, as collars fix on the hour."""
    align = read_time_option("align", arguments.get("align"), reading)
    settings = Settings.among({**arguments, "align": align})
    if isinstance(align, datetime) and (origin := reading.origin_date) is not None:
        since_origin = read_time(align)[0] - read_time(origin)[0]
        return replace(settings, align=since_origin * UNITS_PER_SECOND[settings.time_unit or "s"])
    return replace(settings, align=0) if align is None and reading.shape.has_points else settings
