"""Runs over many seeds, kept in a folder so that a long measurement can be continued."""

import json
import math
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import medqmc_dask as mq
from scripts.accuracy import peers

K = 11


def named_method(name, case):
    """A method by its label in the tables. CBC gets a generic space where a case has none."""
    if name == "cbc" and not hasattr(case.func, "space"):
        weights = 1 / np.arange(1, case.dim + 1) ** 2
        return mq.methods.CBC(mq.Space(weights=weights, psi=mq.Psi.exponential(1 / 16)))
    return name


@dataclass(frozen=True)
class Runs:
    """Arrays are ``(seeds, outputs)``."""

    errors: np.ndarray
    bars: np.ndarray
    records: list[dict]

    @property
    def mae(self):
        return self.errors.mean(axis=0)

    @property
    def coverage(self):
        return (self.errors <= self.bars).mean(axis=0).min()

    @property
    def width(self):
        """The median full width over the MAE, in the output where that is largest."""
        return (2 * np.median(self.bars, axis=0) / self.mae).max()

    def field(self, name):
        return np.array([record[name] for record in self.records])


@dataclass(frozen=True)
class Bench:
    """``share`` scales every number of seeds."""

    cache: Path
    share: float = 1.0

    def _records(self, key, seeds, compute):
        path = self.cache / f"{key}.jsonl"
        lines = path.read_text().splitlines() if path.exists() else []
        records, seeds = [json.loads(line) for line in lines], self.seeds(seeds)
        with path.open("a") as file:
            for seed in range(len(records), seeds):
                records.append(compute(seed))
                print(json.dumps(records[-1]), file=file, flush=True)
        return records[:seeds]

    def seeds(self, usual):
        return math.ceil(usual * self.share)

    def ours(self, case, method, seeds, *, key=None, **options):
        """``mq.integrate`` with the seeds 0, 1, ..., on one core."""
        options |= {"method": named_method(method, case), "density": case.density}

        def compute(seed):
            began = time.process_time()
            with warnings.catch_warnings(action="ignore", category=mq.AccuracyWarning):
                r = mq.integrate(case.func, case.dim, rng=seed, scheduler="synchronous", **options)
            return {
                "seconds": time.process_time() - began,
                "error": np.atleast_1d(abs(r.estimate - case.exact)).tolist(),
                "bar": np.atleast_1d(r.error).tolist(),
                "status": r.status,
                "evaluations": r.n_evaluations,
                "choices": r.choices,
            }

        key = f"{case.name}_{method}_{key or options['n_points']}"
        records = self._records(key, seeds, compute)
        errors, bars = (np.array([r[name] for r in records]) for name in ("error", "bar"))
        return Runs(errors, bars, records)

    def sobol_mae(self, case, n_points, scramblings):
        """The MAE of a mean of K SciPy scramblings, over many random subsets of a pool of them."""

        def compute(seed):
            return np.atleast_1d(peers.scipy_estimate(case, n_points, seed) - case.exact).tolist()

        scramblings = max(scramblings, 2 * K / self.share)
        pool = np.array(self._records(f"{case.name}_scipy_{n_points}", scramblings, compute))
        rng = np.random.default_rng(0)
        subsets = np.array([rng.choice(len(pool), K, replace=False) for _ in range(4000)])
        return np.abs(pool[subsets].mean(axis=1)).mean(axis=0)

    def times(self, case, n_points, ours):
        """CPU seconds of SciPy and of QMCPy at ``n_points``, and of auto at ``ours``, back to back.

        Auto's is the median over five seeds, as its choices vary.
        """

        def compute(_):
            own = []
            for seed in range(5):
                began = time.process_time()
                mq.integrate(
                    case.func,
                    case.dim,
                    n_points=ours,
                    density=case.density,
                    rng=seed,
                    scheduler="synchronous",
                )
                own.append(time.process_time() - began)
            others = (peers.scipy_estimate, peers.qmcpy_estimate)
            return [*(K * peers.seconds(each, case, n_points) for each in others), np.median(own)]

        return self._records(f"{case.name}_times_{ours}", min(1, 1 / self.share), compute)[0]
