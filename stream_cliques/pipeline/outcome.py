"""What a site has to tell its driver, as values."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

from stream_cliques.model.batch import Contact, Devices
from stream_cliques.model.events import Event
from stream_cliques.model.saved_rows import restored_contact, saved_contact


class Rejection(NamedTuple):
    """A row that was not used. With the causes `unit` and `settings`, the options may suit no row at all."""

    cause: Literal["late", "ahead", "bad", "unit", "settings"]
    row: Contact
    device: Devices
    reason: str = ""
    reached: int = 0  # of a late row: the moment that time had reached


class Notice(NamedTuple):
    """A warning. A driver gives only a few of each `topic`."""

    topic: str
    text: str
    device: Devices = ()  # whose clock is ahead, by so many `seconds`
    seconds: float = 0.0


@dataclass
class Outcome:
    events: list[Event] = field(default_factory=list)
    messages: list[Event] = field(default_factory=list)  # to be delivered to the receivers
    rejections: list[Rejection] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    def take(self) -> "Outcome":
        taken = Outcome(self.events, self.messages, self.rejections, self.warnings)
        self.events, self.messages, self.rejections, self.warnings = [], [], [], []
        return taken

    def state(self) -> list[Any]:
        rejections = [(cause, saved_contact(row), *rest) for cause, row, *rest in self.rejections]
        return [self.events, self.messages, rejections, self.warnings]

    @classmethod
    def restored(cls, state: list[Any], site: str | None) -> Self:
        events, messages, rejections, warnings = state
        return cls(
            events,
            messages,
            [
                Rejection(why, restored_contact(row, site), tuple(who), *rest)
                for why, row, who, *rest in rejections
            ],
            [Notice(topic, text, tuple(device), seconds) for topic, text, device, seconds in warnings],
        )
