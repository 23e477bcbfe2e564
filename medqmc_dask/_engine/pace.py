"""How long a task should be, given the workers and the work that is left."""

import math
from dataclasses import dataclass

_WAVE_COSTS = 4  # A wave is halved only while it stays so many times as long as its overhead.


@dataclass(frozen=True)
class Pace:
    """What suits a scheduler. Times are in seconds.

    Attributes
    ----------
    workers
        The tasks that can run at once.
    overhead
        What a task costs the client and the scheduler, which handle one at a time.
    shortest, longest
        The length of a task while there is plenty of work. A stop loses one on each worker.
    batch, capacity
        The tasks that are handed over together, and the most that are out at a time.
    """

    workers: int
    overhead: float
    shortest: float
    longest: float
    batch: int
    capacity: int

    def length(self, left: float, out: float) -> float:
        """The seconds of the next task, with ``left`` seconds to hand out and ``out`` under way.

        A wave is one such task for each worker. It takes half of what is left, so that the workers
        finish together though costs are uneven. The last wave takes all. For n tasks it lasts
        left/n + n·overhead, so a small round is spread over fewer workers than there are.
        """
        if self.capacity == 1:
            return self.longest
        share, wave = left / self.workers, self.workers * self.overhead
        if share > 2 * max(self.shortest, _WAVE_COSTS * wave):
            return min(share / 2, self.longest)
        spread = min(max(self.shortest, wave), math.sqrt((left + out) * self.overhead))
        return max(min(share, self.longest), spread)


ONE_BY_ONE = Pace(workers=1, overhead=0.0, shortest=0.005, longest=0.25, batch=1, capacity=1)
