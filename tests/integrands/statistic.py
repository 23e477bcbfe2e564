"""The records of cases whose known value is a statistic other than a mean."""

from dataclasses import dataclass

from tests.integrands.case import Case

LEVEL = 0.999


@dataclass(frozen=True)
class Statistic(Case):
    """``exact`` is a statistic of func(Y). Nothing is tuned on a case that is ``held_out``."""

    family: str = "statistic"
    held_out: bool = False


class Margin(Statistic):
    """``exact`` is the probability that func(Y) is negative."""

    @classmethod
    def behind(cls, event):
        """The margin of a case in reliability.py."""
        return cls(**vars(event) | {"func": event.func.margin})


class Loss(Statistic):
    """``exact`` holds the quantile at ``LEVEL``, and the mean of func(Y) beyond it."""

    @property
    def quantile(self):
        return self.exact[0]

    @property
    def shortfall(self):
        return self.exact[1]


class Spread(Statistic):
    """``exact`` holds the mean and the standard deviation."""

    @property
    def mean(self):
        return self.exact[0]

    @property
    def std(self):
        return self.exact[1]


class Sensitivity(Statistic):
    """``exact`` holds the ``dim`` first-order Sobol' indices, and then the total ones."""

    @property
    def first_order(self):
        return self.exact[: self.dim]

    @property
    def total_order(self):
        return self.exact[self.dim :]
