"""What the engine offers to those who read its runs.

For one instant x the order is: runs open as contacts come, the runs that ended one step before x close, and
then each consumer that is due at x acts. At step 0, the runs that end at x close after that.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from stream_cliques.engine.contract import NEVER, Tuples
from stream_cliques.engine.windows import Pair


class Saveable(ABC):
    @abstractmethod
    def state(self) -> list[Tuples]:
        """Tables in the layout that `contract` gives for its kind."""

    @abstractmethod
    def restore(self, runs: list[Pair], state: list[Tuples]) -> None:
        """Fill a new one. The runs are in order of `since`."""


class RunConsumer(Saveable):
    @abstractmethod
    def opened(self, pair: Pair) -> None: ...

    @abstractmethod
    def closed(self, pairs: list[Pair], end: int) -> None:
        """The pairs still have their `since`."""

    @abstractmethod
    def due(self) -> int:
        """The next instant at which it must act, or NEVER."""

    @abstractmethod
    def act(self, instant: int) -> None: ...

    def next_ripening(self) -> int:
        """The next instant at which a contact that lasts may meet a rule."""
        return NEVER

    def nodes(self) -> Iterable[int]:
        """The nodes that it remembers, beyond those with a run."""
        return ()
