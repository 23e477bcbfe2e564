"""How long work will take, by what the finished tasks have taken."""

from weakref import WeakKeyDictionary

from medqmc_dask._engine.agenda import Agenda, OpenWork
from medqmc_dask._engine.tasks import Outcome

_LEAST_SECONDS = 1e-7  # A clock may show no time at all for a short chunk.


class Costs:
    """The measured rates, in seconds for each evaluation, and the times that follow from them.

    Work that has not been timed takes the latest rate of any work, or else its own guess.
    ``inner_rate`` counts only the time inside the integrand, and is None until that is measured.
    """

    def __init__(self) -> None:
        self._rates: WeakKeyDictionary[OpenWork, float] = WeakKeyDictionary()
        self._latest_rate: float | None = None
        self.inner_rate: float | None = None

    def measure(self, open_work: OpenWork, items: range, outcome: Outcome) -> None:
        """Take the rates from the time that these items took."""
        if evaluations := open_work.work.evaluations(items):
            rate = max(outcome.seconds, _LEAST_SECONDS) / evaluations
            self._latest_rate = self._rates[open_work] = rate
            self.inner_rate = max(outcome.inner_seconds, _LEAST_SECONDS) / evaluations

    def rate(self, open_work: OpenWork) -> float:
        return self._rates.get(open_work) or self._latest_rate or open_work.work.guess

    def seconds(self, open_work: OpenWork, items: range) -> float:
        """A guess of the compute time of these items."""
        work = open_work.work
        return work.evaluations(items) * self.rate(open_work) + work.other_seconds * len(items)

    def inner_seconds(self, open_work: OpenWork, items: range) -> float:
        """A guess of the time that these items spend inside the integrand."""
        work = open_work.work
        return work.evaluations(items) * (self.inner_rate or work.guess)

    def seconds_left(self, agenda: Agenda) -> float:
        """A guess of the compute time of all that the agenda has yet to hand out."""
        front = agenda.front()
        rate = self._latest_rate or (front.work.guess if front else 0.0)
        return max(0.0, agenda.evaluations_left * rate + agenda.other_seconds_left)
