"""A cell that is computed in parts."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from medqmc_dask._sampling.batches import count_steps
from medqmc_dask._sampling.sums import Sums
from medqmc_dask.methods._base import Plan


@dataclass(frozen=True)
class Partial:
    """A cell's plan, and the exact sums of the steps in ``done``."""

    plan: Plan
    batch_size: int
    seconds: float = 0.0
    done: tuple[range, ...] = ()
    sums: Sums | None = None

    @property
    def n_steps(self) -> int:
        return count_steps(self.plan.sizes, self.batch_size)

    def gaps(self) -> list[range]:
        """The steps that are left."""
        starts = [0, *(steps.stop for steps in self.done)]
        stops = [*(steps.start for steps in self.done), self.n_steps]
        return [gap for gap in map(range, starts, stops) if gap]

    def share(self, steps: list[range]) -> float:
        """About how many evaluations these steps make."""
        return sum(self.plan.sizes) * sum(map(len, steps)) / self.n_steps

    def plus(self, other: "Partial") -> Self:
        """Both parts together. They must be of one plan and share no step."""
        done: list[range] = []
        for steps in sorted(self.done + other.done, key=lambda steps: steps.start):
            touching = bool(done) and done[-1].stop == steps.start
            done.append(range(done.pop().start, steps.stop) if touching else steps)
        parts = [part.sums for part in (self, other) if part.sums is not None]
        sums = Sums.join(parts) if parts else None
        if sums is not None and len(sums.owners) > 64 + 8 * len(self.plan.sizes):
            sums = sums.compressed()
        return replace(self, seconds=self.seconds + other.seconds, done=tuple(done), sums=sums)

    def to_json(self) -> dict[str, Any]:
        return {
            "plan": asdict(self.plan),
            "batch_size": self.batch_size,
            "seconds": self.seconds,
            "done": [[steps.start, steps.stop] for steps in self.done],
            "sums": self.sums and self.sums.compressed().to_json(),
        }

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> Self:
        plan = Plan(**value["plan"] | {"sizes": tuple(value["plan"]["sizes"])})
        done = tuple(range(*steps) for steps in value["done"])
        sums = value["sums"] and Sums.from_json(value["sums"])
        return cls(plan, value["batch_size"], value["seconds"], done, sums)
