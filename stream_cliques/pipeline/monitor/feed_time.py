"""The feed's time in seconds: the latest of any site that is not ahead of this machine's clock.

On a live feed it also moves on while the watch listens and hears nothing.
"""

from typing import Any

from stream_cliques.model.times import UNIT
from stream_cliques.pipeline.clocks.skew import SPREAD
from stream_cliques.pipeline.now import Now
from stream_cliques.pipeline.site import Site


class FeedTime:
    def __init__(self) -> None:
        self.time: float | None = None
        self._began = self._listened = 0.0

    @property
    def elapsed(self) -> float:
        return 0.0 if self.time is None else self.time - self._began

    def pass_time(self, now: Now) -> None:
        if self.time is not None:
            self.time += max(0.0, now.listened - self._listened)
        self._listened = now.listened

    def note_site(self, site: Site, *, is_paced: bool) -> None:
        if (moment := site.watermark if is_paced or site.newest is None else site.newest) is not None:
            time = moment / UNIT / site.options.per_second
            if time <= site.clock.devices.wall + SPREAD or not site.options.is_live:
                self.reach(time)

    def reach(self, time: float) -> None:
        if self.time is None:
            self.time = self._began = time
        self.time = max(self.time, time)

    def state(self) -> dict[str, Any]:
        return {"time": self.time, "began": self._began, "listened": self._listened}

    def restore(self, state: dict[str, Any]) -> None:
        self.time, self._began, self._listened = state["time"], state["began"], state["listened"]
