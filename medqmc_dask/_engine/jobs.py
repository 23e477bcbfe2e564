"""What a run computes: integrals or worst-case errors. A job travels to each worker once."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from medqmc_dask._engine.partial import Partial
from medqmc_dask._errors import InputError
from medqmc_dask._kernels.integers import prime_factors
from medqmc_dask._points.kernels.philox import random_vectors
from medqmc_dask._points.stream import Stream, stream_key
from medqmc_dask._sampling.batches import count_steps, run_steps
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._spaces.cbc import check_cbc_size, construct_cbc
from medqmc_dask._spaces.space import Space
from medqmc_dask._spaces.worst_case import worst_case_error
from medqmc_dask._types import Ints
from medqmc_dask.methods import Sobol
from medqmc_dask.methods._base import Cell, Method

Values = dict[str, Any]  # By the name of a variable of the results; cells lie on the first axis.


class Row(NamedTuple):
    """The cells of one N and one method."""

    n_points: int
    label: str


REFERENCE = Row(2**21, "")  # The paper's: 10 scramblings of 2^21 Sobol' points.
REFERENCE_ESTIMATES = 10


@dataclass(frozen=True)
class Job(ABC):
    """Cells depend on the job, their row and their replicate alone."""

    unit: ClassVar[str]
    seed: int
    n_estimates: int
    cost: float  # A high first guess of the seconds an evaluation takes.

    @abstractmethod
    def evaluations(self, row: Row) -> int:
        """The work of one cell."""

    @abstractmethod
    def builds_vector(self, row: Row) -> bool: ...

    @abstractmethod
    def build_vector(self, row: Row) -> Values:
        """``cbc_vector`` and what goes with it."""

    @abstractmethod
    def block(self, row: Row) -> int:
        """How many cells ``cells`` should take at once. They fail together."""

    @abstractmethod
    def cells(self, row: Row, replicates: Ints, vector: Ints | None) -> Values: ...


@dataclass(frozen=True)
class IntegralJob(Job):
    """Its cells can also be computed in parts: ``begin``, any number of ``steps``, ``values``."""

    unit: ClassVar[str] = "evaluations"
    integrand: Integrand
    methods: dict[str, Method]
    confidence: float | None = None  # If set, values include ``error``, and ``sums`` that gave it.

    def method(self, row: Row) -> Method:
        return Sobol() if row == REFERENCE else self.methods[row.label]

    def _cell(self, row: Row, replicate: int, vector: Ints | None) -> Cell:
        k = REFERENCE_ESTIMATES if row == REFERENCE else self.n_estimates
        stream = Stream(self.seed, row.label, row.n_points, replicate)
        return Cell(self.integrand, row.n_points, k, stream, vector)

    def evaluations(self, row: Row) -> int:
        return row.n_points * (REFERENCE_ESTIMATES if row == REFERENCE else self.n_estimates)

    def builds_vector(self, row: Row) -> bool:
        return self.method(row).builds_vector

    def build_vector(self, row: Row) -> Values:
        return {"cbc_vector": self.method(row).build_vector(row.n_points)}

    def block(self, row: Row) -> int:
        return 1

    def cells(self, row: Row, replicates: Ints, vector: Ints | None) -> Values:
        replicate = replicates.item()
        begun = self.begin(row, replicate, vector)
        rest = self.steps(row, replicate, vector, begun, range(begun.n_steps))
        return self.values(row, begun.plus(rest))

    def begin(self, row: Row, replicate: int, vector: Ints | None) -> Partial:
        """Plan the cell, which is real work if its method has a pilot."""
        began = time.perf_counter()
        plan = self.method(row).plan(self._cell(row, replicate, vector))
        return Partial(plan, self.integrand.batch_size, time.perf_counter() - began)

    def steps(
        self, row: Row, replicate: int, vector: Ints | None, begun: Partial, steps: range
    ) -> Partial:
        began = time.perf_counter()
        sums = run_steps(self.method(row), self._cell(row, replicate, vector), begun.plan, steps)
        return Partial(begun.plan, begun.batch_size, time.perf_counter() - began, (steps,), sums)

    def first_rule(self, row: Row, replicate: int) -> Summary:
        """A cell's first single estimate, equal to rounding, without the others' evaluations."""
        vector = self.build_vector(row)["cbc_vector"] if self.builds_vector(row) else None
        plan = self.begin(row, replicate, vector).plan
        batch = min(self.integrand.batch_size, plan.sizes[0])
        cell = replace(
            self._cell(row, replicate, vector), integrand=replace(self.integrand, batch_size=batch)
        )
        steps = range(count_steps(plan.sizes[:1], batch))
        return run_steps(self.method(row), cell, plan, steps).summary(plan.sizes[:1])

    def values(self, row: Row, whole: Partial) -> Values:
        assert whole.sums is not None
        method, summary = self.method(row), whole.sums.summary(whole.plan.sizes)
        values = {
            "estimate": method.combine(summary.estimates, whole.plan)[None],
            "estimates": summary.estimates[None],
            "seconds": np.array([whole.seconds]),
        }
        if self.confidence is not None:
            values["error"] = method.half_width(summary, whole.plan, self.confidence)[None]
            values["sums"] = np.array([whole])
        return values


@dataclass(frozen=True)
class SurveyJob(Job):
    """e^sh of one random vector (``"random"``), or its median over k of them (``"median"``)."""

    unit: ClassVar[str] = "points"
    space: Space

    def _vectors(self, row: Row) -> int:
        return self.n_estimates if row.label == "median" else 1

    def evaluations(self, row: Row) -> int:
        return row.n_points * self._vectors(row)

    def builds_vector(self, row: Row) -> bool:
        try:
            check_cbc_size(row.n_points, self.space)
        except InputError:  # e^sh reaches larger sizes than CBC, whose error then stays NaN.
            return False
        return row.label == "random"

    def build_vector(self, row: Row) -> Values:
        z = construct_cbc(row.n_points, self.space)
        return {"cbc_vector": z, "cbc_error": worst_case_error(z, row.n_points, self.space)}

    def block(self, row: Row) -> int:
        return max(1, 2**17 // (self._vectors(row) * self.space.dim))

    def cells(self, row: Row, replicates: Ints, vector: Ints | None) -> Values:
        began, n, k = time.perf_counter(), row.n_points, self._vectors(row)
        key, primes = stream_key(self.seed, row.label, n), np.array(prime_factors(n))
        z = random_vectors(key, replicates, k, self.space.dim, n, primes)
        errors = np.sort(worst_case_error(z, n, self.space).reshape(-1, k))[:, k // 2]
        seconds = (time.perf_counter() - began) / len(errors)
        return {"error": errors, "seconds": np.full(len(errors), seconds)}
