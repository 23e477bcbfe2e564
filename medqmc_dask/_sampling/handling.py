"""What is to be done about evaluations that fail, and whether all evaluations are kept."""

from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, Self

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Setting
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE

MAX_RETRIES = 100


@dataclass(frozen=True)
class Handling:
    """The user's arguments ``retries``, ``on_failure`` and ``keep_samples``, checked."""

    retries: int = 0
    on_failure: Literal["raise", "omit"] | float = "raise"
    keep_samples: bool = False

    @classmethod
    def of(
        cls, retries: object = 0, on_failure: Any = "raise", keep_samples: object = False
    ) -> Self:
        count = _checks.integer("retries", retries, 0, MAX_RETRIES, example=2)
        is_valid = isinstance(on_failure, str) and on_failure in ("raise", "omit")
        if isinstance(on_failure, Real) and not isinstance(on_failure, bool):
            with suppress(OverflowError):
                on_failure = float(on_failure)
                is_valid = abs(on_failure) <= LARGEST_VALUE or on_failure == float("-inf")
        if not is_valid:
            raise InputError.about(
                "on_failure",
                f"must be 'raise', 'omit' or a finite number to stand in, got {on_failure!r:.60}.",
                example="omit",
            )
        return cls(count, on_failure, bool(_checks.flag("keep_samples", keep_samples)))

    def check_scale(self, *, log: bool) -> None:
        if self.on_failure == float("-inf") and not log:
            raise InputError.about(
                "on_failure", "can be -inf only with ", Setting("log", True), ".", example=0.0
            )

    @property
    def goes_on(self) -> bool:
        """Whether the run goes on after an evaluation has failed for good."""
        return self.on_failure != "raise"

    @property
    def omits(self) -> bool:
        return self.on_failure == "omit"

    @property
    def needs_logbook(self) -> bool:
        return self.goes_on or self.keep_samples

    def attrs(self) -> dict[str, Any]:
        """What a store must know. Retries change no value, and so may differ from run to run."""
        attrs: dict[str, Any] = {"on_failure": str(self.on_failure)} if self.goes_on else {}
        if self.keep_samples:
            attrs["keep_samples"] = "True"
        return attrs
