"""`--expect-every`: which devices and sites have spoken once, and then kept silent for too long.

Times are seconds of the feed's time. A device with a wrong clock still counts as heard when its message came.
"""

import math
from typing import Any

from stream_cliques.model.batch import ONE_PLACE
from stream_cliques.model.last_seen import Device

MOST_SPEAKERS = 100_000

_Speaker = tuple[str | None, Device]


class HeartbeatMonitor:
    """A device that has been silent for `retain` is taken to have been removed."""

    def __init__(self, every: float, retain: float | None, *, reads_ahead: bool) -> None:
        self._every, self._reads_ahead = every, reads_ahead
        self._longest = math.inf if retain is None else max(retain, 2 * every)
        self._heard: dict[_Speaker, float] = {}
        self._new: dict[_Speaker, float] = {}
        self._silent: list[_Speaker] = []
        self._due = math.inf  # when the next one may turn out to be silent
        self._is_resumed = False

    def note(self, site: str | None, device: Device, time: float | None) -> None:
        """`time` is the device's own, if it told one."""
        for speaker in {(site, None), (site, None if device == ONE_PLACE else device)}:
            if speaker in self._heard or len(self._heard) + len(self._new) < MOST_SPEAKERS:
                self._new[speaker] = max(
                    math.inf if time is None else time, self._new.get(speaker, -math.inf)
                )

    def pass_time(self, before: float | None, time: float) -> None:
        """All that was noted since the last call came between these two times."""
        if self._is_resumed and self._new:  # nobody was listening while the watch was stopped
            self._heard |= dict.fromkeys(self._heard.keys() - self._silent, time)
            self._is_resumed = False
        for speaker, own in self._new.items():
            is_yet_to_come = self._reads_ahead and own < math.inf
            last = max(-math.inf if before is None else before, own if is_yet_to_come else min(own, time))
            self._heard[speaker], self._due = last, min(self._due, last + self._every)
        self._new.clear()

    def seconds_left(self, time: float) -> float:
        return self._due - time

    def problems(self, time: float) -> list[dict[str, Any]]:
        if time > self._due or self._silent:
            self._heard = {who: last for who, last in self._heard.items() if time - last < self._longest}
            self._silent = [who for who, last in self._heard.items() if time > last + self._every]
            dues = (last + self._every for last in self._heard.values())
            self._due = min((due for due in dues if due >= time), default=math.inf)
        explained = {(site, None) for site, device in self._silent if device is not None}
        entries = (
            {"device": device, "site": site, "silent_for": round(time - self._heard[site, device])}
            for site, device in self._silent
            if (site, device) not in explained
        )
        devices = [{key: value for key, value in each.items() if value is not None} for each in entries]
        message = "Nothing has been heard for longer than --expect-every. Check the power and the network."
        return [{"cause": "silent", "message": message, "devices": devices}] if devices else []

    def state(self) -> list[dict[str, Any]]:
        silent = set(self._silent)
        return [
            {"site": site, "device": device, "time": time, "is_silent": (site, device) in silent}
            for (site, device), time in self._heard.items()
        ]

    def restore(self, state: list[dict[str, Any]]) -> None:
        self._heard = {(each["site"], each["device"]): each["time"] for each in state}
        self._silent = [(each["site"], each["device"]) for each in state if each["is_silent"]]
        self._due, self._is_resumed = -math.inf, True
