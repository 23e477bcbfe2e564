"""Asian calls on ``BrownianMotion``, against SciPy's Sobol' points on principal components.

``python -m scripts.benchmarks.paths`` prints the errors for other strikes, volatilities and steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import medqmc_dask as mq
from scripts.benchmarks.timing import Row, best_times

SPOT, RATE = 100.0, 0.05
SEEDS = {10: 200, 16: 40}  # By the logarithm of the evaluations.
TIMED_SEEDS = {10: 20, 16: 3}
BATCH = 1024


@dataclass(frozen=True)
class Asian:
    """A call on the mean price at the end of each step, over one year."""

    steps: int = 252
    strike: float = 100.0
    volatility: float = 0.2

    @cached_property
    def times(self) -> np.ndarray:
        return np.arange(1, self.steps + 1) / self.steps

    def prices(self, w: np.ndarray) -> np.ndarray:
        return SPOT * np.exp((RATE - self.volatility**2 / 2) * self.times + self.volatility * w)

    def payoff(self, w: np.ndarray) -> np.ndarray:
        return np.exp(-RATE) * np.maximum(self.prices(w).mean(axis=1) - self.strike, 0)

    def components(self) -> np.ndarray:
        """One in each row, in closed form, which is faster than ``eigh``."""
        angles = np.pi * (2 * np.arange(self.steps)[:, None] + 1) / (2 * self.steps + 1)
        sizes = 1 / (np.sqrt(self.steps * (2 * self.steps + 1)) * np.sin(angles / 2))
        return sizes * np.sin(angles * np.arange(1, self.steps + 1))

    def ours(self, n: int, seed: int) -> float:
        motion = mq.inputs.BrownianMotion(self.times)
        return mq.integrate(self.payoff, density=motion, n_evaluations=n, rng=seed).estimate

    def peer(self, n: int, seed: int) -> float:
        components = self.components()
        batches = normals(self.steps, n, seed)
        return np.mean([self.payoff(z @ components).mean() for z in batches])

    @cached_property
    def value(self) -> float:
        """From 2^20 of SciPy's points, with the first component integrated in closed form."""
        first, rest = np.split(self.components(), [1])
        slopes, means = self.volatility * first[0], []
        for z in normals(self.steps - 1, 2**20, 0):
            terms, root = self.prices(z @ rest) / self.steps, np.zeros(len(z))
            for _ in range(5):  # Newton's method finds where the mean price is the strike.
                moved = terms * np.exp(np.outer(root, slopes))
                mean = moved.sum(axis=1)
                root -= np.log(mean / self.strike) * mean / (moved @ slopes)
            gains = (terms * ndtr(slopes - root[:, None])) @ np.exp(slopes**2 / 2)
            means.append(np.mean(gains - self.strike * ndtr(-root)))
        return np.exp(-RATE) * np.mean(means)

    def error_ratio(self, power: int) -> float:
        """Our root mean square error, over the peer's."""
        ours, peer = (
            np.linalg.norm([run(2**power, seed) - self.value for seed in range(SEEDS[power])])
            for run in (self.ours, self.peer)
        )
        return ours / peer


def normals(dim: int, n: int, seed: int) -> Iterator[np.ndarray]:
    engine = qmc.Sobol(dim, rng=seed)
    for _ in range(n // BATCH):
        yield ndtri(engine.random(BATCH) + 2.0**-31)  # Half a cell keeps a coordinate off zero.


def rows() -> Iterator[Row]:
    option = Asian()
    for power, count in TIMED_SEEDS.items():
        runs = {"ours": option.ours, "peer": option.peer}
        times = [
            best_times({name: partial(run, 2**power, seed) for name, run in runs.items()}, 5)
            for seed in range(count)
        ]
        ours, peer = (np.mean([each[name] for each in times]) for name in runs)
        work = f'`"auto"`, Asian call on `BrownianMotion`, 252 steps, 2^{power} evaluations'
        note = f"our RMSE over {SEEDS[power]} seeds is {option.error_ratio(power):.2f} times its"
        yield Row(work, "SciPy's Sobol' on principal components", peer, ours, note)


if __name__ == "__main__":
    others = [Asian(strike=strike) for strike in (80, 90, 110, 120, 130)]
    others += [Asian(volatility=0.1), Asian(volatility=0.6)]
    for each in [*others, Asian(12), Asian(52), Asian(365)]:
        print(each, *(f"2^{power}: {each.error_ratio(power):.2f}" for power in SEEDS), flush=True)
