"""Correlated inputs: a multivariate normal, and any marginals under a Gaussian copula."""

import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Name
from medqmc_dask._types import Floats
from medqmc_dask.inputs._blocks import Blocks
from medqmc_dask.inputs._continuous import NORMAL, refusal
from medqmc_dask.inputs._covariance import Covariance, is_number, real_array
from medqmc_dask.inputs._laws import Law, check_names, checksum, listed_settings, named_settings
from medqmc_dask.inputs._scalars import as_scalars

_about_correlation = partial(InputError.about, "correlation")


class MultivariateNormal(Law):
    """The law of a ``scipy.stats.multivariate_normal``.

    Its coordinates are its principal components, and those without variance come last.
    """

    def __init__(self, mean: Any, covariance: Any, place: str) -> None:
        def about(part: str, fault: str) -> InputError:
            return refusal(place, f"has a {part} that {fault}", suggest=False)

        self._mean = real_array(mean, partial(about, "mean"))
        self._covariance = Covariance(covariance, partial(about, "covariance"))
        if self._mean.shape != (size := len(self._covariance),):
            raise about("covariance", f"is {size} by {size}, and so needs a list of {size} means.")
        self.marginals = [NORMAL] * len(self._covariance)
        self.importance = self._covariance.importance

    def blocks(self) -> Blocks:
        return self._covariance.blocks()

    def assemble(self, rows: Floats) -> Floats:
        values = self._covariance.correlated(rows)
        values += self._mean[:, None]
        return values.T

    def settings(self) -> dict[str, Any]:
        label = f"multivariate normal of {self.dim} variables"
        return {"label": label, "mean": checksum(self._mean), "cov": self._covariance.checksum}


class GaussianCopula(Law):
    """Inputs with the given marginals, which depend on each other as normal variables do.

    Pass it as ``density``, or as a value of that dict. Input j is F_j⁻¹(Φ(Z_j)), where F_j is its
    distribution function, and the Z_j are standard normal variables with the given correlations.

    Parameters
    ----------
    marginals : list or dict
        SciPy distributions of one variable, continuous or discrete. For a list of d, the integrand
        receives an array of shape ``(n, d)``. For a dict, it receives a dict of arrays of shape
        ``(n,)``.
    correlation : float or array_like
        The correlation matrix of the Z_j, which in general is not that of the inputs. It has the
        shape ``(d, d)``, and may be singular. For two inputs, one number will do. The labels of a
        DataFrame are matched to the names in ``marginals``.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> from scipy import stats
    >>> pair = GaussianCopula({"u": stats.uniform(), "v": stats.uniform()}, 0.5)
    >>> round(mq.integrate(lambda x: x["u"] * x["v"], density=pair, rng=1).estimate, 3)
    0.29
    """

    def __init__(
        self, marginals: Sequence[Any] | Mapping[Any, Any], correlation: ArrayLike
    ) -> None:
        if not isinstance(marginals, Mapping | list | tuple) or not marginals:
            kind = "a list or a dict of SciPy distributions"
            raise InputError.about("marginals", f"must be {kind}, got {marginals!r:.60}.")
        self._names = list(marginals) if isinstance(marginals, Mapping) else None
        entries = marginals.items() if isinstance(marginals, Mapping) else enumerate(marginals)
        check_names(self._names or [""], "marginals")
        try:
            self._scalars = as_scalars(entries, "")
        except InputError as error:  # It calls the argument density.
            raise InputError(Name("marginals"), *error.message.parts[1:]) from None
        self._correlation = _as_correlation(in_order(correlation, self._names), len(marginals))
        self.marginals = [NORMAL] * len(marginals)
        self.importance = self._correlation.importance

    @property
    def is_whole(self) -> Any:
        if self._names is None:
            return False
        return {name: law.is_whole for name, law in zip(self._names, self._scalars, strict=True)}

    def blocks(self) -> Blocks:
        blocks = self._correlation.blocks()
        return replace(blocks, places=[(str(x),) for x in self._names]) if self._names else blocks

    def assemble(self, rows: Floats) -> Any:
        scores = self._correlation.correlated(rows)
        values = [law.of_scores(z) for law, z in zip(self._scalars, scores, strict=True)]
        if self._names is None:
            return np.array(values, np.float64).T
        return dict(zip(self._names, values, strict=True))

    def settings(self) -> dict[str, Any]:
        if self._names is None:
            laws = listed_settings(self._scalars)
        else:
            laws = named_settings(zip(self._names, self._scalars, strict=True))
        return {"label": "Gaussian copula", "correlation": self._correlation.checksum, "laws": laws}

    def __repr__(self) -> str:
        return f"<GaussianCopula of {self._names or f'{self.dim} inputs'}>"


def in_order(matrix: Any, names: list[Hashable] | None, argument: str = "correlation") -> Any:
    """A DataFrame with rows and columns in the order of the names, or else of its columns.

    Labels that only count from 0 are no labels.
    """
    if hasattr(matrix, "to_pandas") and np.ndim(matrix) == 2:  # As xarray's arrays have.
        matrix = matrix.to_pandas()
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(matrix, pandas.DataFrame):
        return matrix
    rows, columns = list(matrix.index), list(matrix.columns)
    rows = columns if rows == list(range(len(columns))) and set(rows) != set(columns) else rows
    if names is None or (columns == list(range(len(columns))) and set(names) != set(columns)):
        names = columns if set(rows) == set(columns) else None
    if names is None:
        return matrix.to_numpy()
    for kind, labels in (("columns", columns), ("rows", rows)):
        if len(labels) != len(names) or set(labels) != set(names):
            fault = f"has the {kind} {labels!r:.200}, but needs one for each of {names!r:.200}."
            raise InputError.about(argument, fault)
    places = [[labels.index(name) for name in names] for labels in (rows, columns)]
    return matrix.to_numpy()[np.ix_(*places)]


def _as_correlation(given: Any, count: int) -> Covariance:
    if is_number(given):
        if count != 2:
            raise _about_correlation(
                f"must be a {count} by {count} matrix, with a row for each marginal, got "
                f"{given!r:.60}. One number will do only for two marginals."
            )
        given = [[1.0, given], [given, 1.0]]
    correlation = Covariance(given, _about_correlation)
    if len(correlation) != count:
        size = len(correlation)
        raise _about_correlation(f"is {size} by {size}, but there are {count} marginals.")
    diagonal = correlation.matrix.diagonal()
    if abs((worst := diagonal[abs(diagonal - 1).argmax()]) - 1) > correlation.slack:
        raise _about_correlation(
            f"must have ones on its diagonal, got {worst:.12g}. Divide a covariance by the "
            "standard deviations of its rows and columns."
        )
    return correlation
