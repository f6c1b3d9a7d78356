"""Which devices keep sending rows that are late, ahead of the clock or rejected."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from stream_cliques.model.batch import Devices
from stream_cliques.pipeline.clocks.devices import devices_behind

FEWEST_FAULTS = {"late": 5, "rejected": 5, "ahead": 1}  # a site has checked a clock before it calls it ahead
# A device is cleared once it has been right for twice its last gap between faults, within these seconds.
SHORTEST_PROBATION, LONGEST_PROBATION = 60.0, 300.0
MOST_DEVICES = 5000

_Key = tuple[str, str | None, Devices]  # a cause, a site, and who may have stamped the rows


@dataclass
class _Record:
    count: int = 0
    clock_error: float | None = None
    last: float | None = None  # the review that saw its latest fault
    probation: float = SHORTEST_PROBATION


class FaultyDevices:
    def __init__(self) -> None:
        self._records: dict[_Key, _Record] = {}
        self._new: set[_Key] = set()

    def add(self, cause: str, site: str | None, devices: Devices, clock_error: float | None) -> None:
        if (key := (cause, site, devices)) in self._records or len(self._records) < MOST_DEVICES:
            record = self._records.setdefault(key, _Record())
            record.count, record.clock_error = record.count + 1, clock_error
            self._new.add(key)

    def has_any(self, cause: str) -> bool:
        return any(key[0] == cause for key in self._records)

    def review(self, now: float) -> dict[str, list[dict[str, Any]]]:
        """By cause, the devices at fault, worst first."""
        for record in map(self._records.__getitem__, self._new):
            gap = 0.0 if record.last is None else now - record.last
            record.last, record.probation = now, min(LONGEST_PROBATION, max(record.probation, 2 * gap))
        self._new.clear()
        self._records = {k: r for k, r in self._records.items() if abs(now - (r.last or now)) < r.probation}
        alike: defaultdict[tuple[str, str | None], dict[Devices, _Record]] = defaultdict(dict)
        for (cause, site, devices), record in self._records.items():
            alike[cause, site][devices] = record
        faults: defaultdict[tuple[str, str | None, str], list[_Record]] = defaultdict(list)
        for (cause, site), records in alike.items():
            for devices, blamed in devices_behind(records).items():
                for device in blamed:
                    faults[cause, site, device].append(records[devices])
        faulty: dict[str, list[dict[str, Any]]] = {}
        counts = {key: sum(each.count for each in records) for key, records in faults.items()}
        for key in sorted(counts, key=counts.__getitem__, reverse=True):
            cause, site, device = key
            if counts[key] >= FEWEST_FAULTS[cause]:
                error = max(faults[key], key=lambda each: each.last or 0.0).clock_error
                entry = {"device": device, "site": site, "clock_error": error and round(error)}
                faulty.setdefault(cause, []).append({k: v for k, v in entry.items() if v is not None})
        return faulty

    def state(self) -> list[dict[str, Any]]:
        return [
            {"cause": cause, "site": site, "devices": devices, **vars(record)}
            for (cause, site, devices), record in self._records.items()
        ]

    def restore(self, state: list[dict[str, Any]]) -> None:
        for each in state:
            record = _Record(each["count"], each["clock_error"], each["last"], each["probation"])
            self._records[each["cause"], each["site"], tuple(each["devices"])] = record
        self._new = {key for key, record in self._records.items() if record.last is None}
