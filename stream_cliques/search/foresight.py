"""When a search could next report something if no contact came, so that a silent feed need not be polled."""

from collections import Counter
from itertools import chain

from stream_cliques.engine.contract import NEVER
from stream_cliques.model.ticks import Extras
from stream_cliques.search.search import Search


def coming_moments(search: Search) -> set[int]:
    """The watermarks at which runs end or grow old enough. It goes by the runs, and lists no clique."""
    if not (runs := search.driver.runs()):
        return set()
    degree = Counter(chain.from_iterable(run[:2] for run in runs))
    spans = {(min(degree[u], degree[v]) + 1, since, end) for u, v, since, end in runs}
    instants: set[int] = set()
    for size, delay, is_reported in search.driver.interests():
        for largest, since, end in spans:
            if largest >= size and since + delay <= end:
                instants.update((since + delay, end) if is_reported else (end,))
    return _moments_after(instants, search)


def next_rule_moments(search: Search) -> set[int]:
    """The watermarks at which contacts that last may next meet a people rule."""
    if not (search.extras & Extras.LASTING and search.driver.has_started):
        return set()
    return _moments_after({search.driver.engine.next_ripening()}, search)


def _moments_after(instants: set[int], search: Search) -> set[int]:
    # The default step is 0 from the first fractional time on, and a given step rounds the clock down.
    step, tick = search.settings.first_step, search.driver.scale.tick
    waits = (step - 1, 2 * step - 1) if search.settings.step else (0, step)
    return {search.just_after(instant * tick + wait) for instant in instants - {NEVER} for wait in waits}
