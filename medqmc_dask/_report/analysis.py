"""Errors and rates of convergence, from the finished cells of a dataset."""

import warnings
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from medqmc_dask._errors import AccuracyWarning, InputError
from medqmc_dask._report.result import Result
from medqmc_dask._store.revisions import Revisions
from medqmc_dask._store.schema import DONE, FAILED, KEYS

Reference: TypeAlias = ArrayLike | Result | None

# An MAE of four standard errors of the reference is typically inflated by 2%.
_REFERENCE_MARGIN = 4


def mae(ds: xr.Dataset, reference: Reference = None) -> xr.DataArray:
    """The mean absolute error of a study's estimates, over its finished replicates.

    Parameters
    ----------
    ds
        A study, or a selection from one.
    reference
        The true value, one per output, or a `Result`. By default, the study's own reference.

    Returns
    -------
    xarray.DataArray
        Over N (rising), method and, if the study has it, output; NaN where nothing is finished.
        Its coordinate ``replicates`` counts the finished replicates, and ``standard_error`` is
        the MAE's own, NaN for fewer than two. ``attrs["finished"]`` says how much is done.

    Warns
    -----
    AccuracyWarning
        Where an MAE is below four standard errors of the study's reference, and where a method's
        cells come from different revisions of it.
    """
    result = measure_mae(ds, reference)
    _warn_of_doubts(ds, result, reference)
    return result


def convergence_rate(ds: xr.Dataset, reference: Reference = None) -> xr.DataArray:
    """The least-squares slope of log MAE against log N: about −1/2 for Monte Carlo.

    The arguments and the warning are those of `mae`. Select N first to fit a part of the range.
    The result is over method and, if the study has it, output. Its coordinate ``standard_error``
    follows from those of the MAEs. It is NaN where fewer than two N have a positive MAE.
    """
    errors = measure_mae(ds, reference)
    if errors.sizes.get("N", 1) < 2:
        raise InputError(
            f"A rate needs at least two values of N, got N={errors['N'].values.tolist()}. "
            "Try run_study(..., n_points=[257, 1021, 4099])."
        )
    _warn_of_doubts(ds, errors, reference)
    return fit_slopes(errors)


def measure_mae(ds: xr.Dataset, reference: Reference = None) -> xr.DataArray:
    """`mae` without its warning."""
    if is_survey(ds):
        raise InputError(
            "ds is a survey of worst-case errors, which has no estimates to measure. "
            "Try ds['error'].median('replicate'), or plot(ds)."
        )
    estimates = finished(ds, "estimate")
    mean, deviation, count = moments(abs(estimates - _reference(ds, reference)))
    result = mean.assign_coords(
        standard_error=(deviation / count**0.5).variable, replicates=count.variable
    )
    result.attrs = {"long_name": "mean absolute error", "finished": progress(ds)}
    return result.rename("mae")


def fit_slopes(errors: xr.DataArray) -> xr.DataArray:
    """Fit the result of `measure_mae`, which must have the dimension N."""
    values = errors.drop_vars(["standard_error", "replicates"])
    values = values.where(values > 0)
    x = xr.apply_ufunc(np.log, values["N"]).where(values.notnull())
    x = x - x.sum("N") / x.count("N").clip(min=1)
    spread = (x**2).sum("N")
    weights = x / spread.where(spread > 0)
    slopes: xr.DataArray = (weights * np.log(values)).sum("N", min_count=2)
    variances = (weights * errors["standard_error"].variable / values) ** 2
    variance = variances.where(values.notnull(), 0).sum("N", skipna=False).where(slopes.notnull())
    slopes = slopes.assign_coords(standard_error=(variance**0.5).variable)
    slopes.attrs = {"long_name": "slope of log MAE against log N"}
    slopes.attrs["finished"] = errors.attrs["finished"]
    return slopes.rename("convergence_rate")


def measure_spread(ds: xr.Dataset) -> xr.DataArray | None:
    """What stands in for the MAE without a reference: the replicates' spread, or the error bar."""
    if ds.sizes.get("replicate", 1) > 1:
        _, spread, count = moments(finished(ds, "estimate"))
        name, error = "standard deviation", spread / (2 * count.clip(min=2) - 2) ** 0.5
    elif "error" in ds:
        spread = finished(ds, "error").isel(replicate=0, drop=True)
        name, error = "half-width of the error bar", xr.full_like(spread, np.nan)
    else:
        return None
    return spread.assign_coords(standard_error=error.variable).assign_attrs(long_name=name)


def moments(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The mean, standard deviation and count of the replicates that aren't NaN."""
    count = values.count("replicate")
    mean = values.sum("replicate") / count.where(count > 0)
    residuals = abs(values - mean)
    scale = residuals.fillna(0).max("replicate")  # Squares of 1e200 or 1e-200 leave the range.
    squares = ((residuals / scale.where(scale > 0, 1)) ** 2).sum("replicate")
    return mean, scale * (squares / (count - 1).where(count > 1)) ** 0.5, count


def finished(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A variable in memory, sorted by N, with NaN in the cells that aren't done."""
    _require(ds, name, "status")
    done = ds["status"].compute() == DONE  # A running study writes its values before their status.
    values: xr.DataArray = ds[name].compute().where(done)
    if values.size == 0:
        raise InputError(f"ds is an empty selection, of sizes {dict(values.sizes)}. Select more.")
    if "replicate" not in values.dims:
        values = values.expand_dims("replicate")
    return values.sortby("N") if "N" in values.dims else values


def as_grid(values: xr.DataArray) -> xr.DataArray:
    """Restore the dimensions that a selection dropped. A single output gets the label ""."""
    if "output" not in values.coords and "output" not in values.dims:
        values = values.assign_coords(output="")
    missing = [name for name in ("N", "method", "output") if name not in values.dims]
    extras = [name for name in ("standard_error", "replicates") if name in values.coords]
    grid = values.reset_coords(extras, drop=True).expand_dims(missing)
    grid = grid.transpose("N", "method", "output", ...)
    spread = {name: values[name].reset_coords(drop=True).broadcast_like(grid) for name in extras}
    return grid.assign_coords({name: extra.variable for name, extra in spread.items()})


def constant(ds: xr.Dataset, name: str, over: str = "output") -> xr.DataArray:
    """A variable that varies only ``over`` one dimension, though ``ds.where`` spreads it over more.

    NaN if ``ds`` lacks it.
    """
    values = ds[name].compute() if name in ds else xr.DataArray(np.nan)
    return values.reduce(np.fmax.reduce, [dim for dim in values.dims if dim != over])


def output_name(label: object) -> str:
    """Outputs without labels are numbered."""
    return label if isinstance(label, str) else f"output {label}"


def is_survey(ds: xr.Dataset) -> bool:
    """Whether ``ds`` holds worst-case errors, not estimates."""
    _require(ds, "status", "N")
    return "estimate" not in ds and "error" in ds


def has_reference(ds: xr.Dataset) -> bool:
    """Whether the study has a reference, and it has been computed."""
    return bool(constant(ds, "reference").notnull().all())


def cbc_errors(ds: xr.Dataset) -> dict[int, float]:
    """A survey's e^sh of the CBC vector for each N; NaN where it isn't known."""
    sizes = np.atleast_1d(ds["N"].values)
    errors = np.broadcast_to(constant(ds, "cbc_error", "N"), len(sizes))
    return dict(zip(sizes.tolist(), errors.tolist(), strict=True))


def cell_counts(ds: xr.Dataset) -> dict[str, int]:
    """How many cells there are, and how many are done and failed."""
    status = ds["status"].values
    done, failed = (int(np.count_nonzero(status == code)) for code in (DONE, FAILED))
    return {"total": status.size, "done": done, "failed": failed}


def progress(ds: xr.Dataset) -> str:
    """Such as "37 of 60 cells done, 2 failed"."""
    counts = cell_counts(ds)
    failed = f", {counts['failed']} failed" if counts["failed"] else ""
    shard = f", in shard {ds.attrs['shard']}" if "shard" in ds.attrs else ""
    return f"{counts['done']} of {counts['total']} cells done{failed}{shard}"


def coarse_reference(ds: xr.Dataset, errors: xr.DataArray) -> str | None:
    """Say where the study's reference is too coarse for ``errors``, if anywhere."""
    coarse = as_grid(errors < _REFERENCE_MARGIN * constant(ds, "reference_error"))
    if not coarse.any():
        return None
    n, method, output = np.argwhere(coarse.values)[0]
    label = str(coarse["output"].values[output])
    return (
        f"The reference is too coarse for {int(coarse.sum())} of {coarse.size} MAEs, first at "
        f"N={coarse['N'].values[n]}, method {str(coarse['method'].values[method])!r}"
        f"{f', output {label!r}' if label else ''}: they are below {_REFERENCE_MARGIN} times its "
        "standard error, so they partly measure the reference. Give a more accurate one, as in "
        "mae(ds, reference=...), or leave out the largest N."
    )


def mixed_revisions(ds: xr.Dataset) -> str | None:
    """Say where the finished cells of a method come from different revisions of it, if anywhere."""
    revisions = Revisions(ds.attrs)
    if not revisions.present or not {"N", "method", "replicate"} <= set(ds.coords):
        return None
    cells = ds["status"].compute() == DONE
    cells = cells.expand_dims([name for name in KEYS if name not in cells.dims])
    done = cells.any([name for name in cells.dims if name not in KEYS]).transpose(*KEYS)
    sizes, labels, replicates = (done[name].values for name in KEYS)
    for label, rows in zip(labels.tolist(), done.values.swapaxes(0, 1), strict=True):
        found = {
            n: set(revisions.of_cells(n, label, replicates[row]).tolist())
            for n, row in zip(sizes.tolist(), rows, strict=True)
        }
        if len(everywhere := sorted(set().union(*found.values()))) > 1:
            mixed = [str(n) for n, own in found.items() if len(own) > 1]
            where = f"at N={', '.join(mixed[:8])}" if mixed else "between its values of N"
            return (
                f"The method {label!r} mixes its revisions {' and '.join(map(str, everywhere))} "
                f"{where}, since releases that differ in it filled the store. To measure the "
                "present one alone, run the study into a new store."
            )
    return None


def _warn_of_doubts(ds: xr.Dataset, errors: xr.DataArray, reference: object) -> None:
    coarse = coarse_reference(ds, errors) if reference is None else None
    for message in filter(None, (coarse, mixed_revisions(ds))):
        warnings.warn(message, AccuracyWarning, stacklevel=3)


def _require(ds: object, *names: str) -> None:
    if not isinstance(ds, xr.Dataset):
        raise InputError(
            f"ds must be the Dataset of a study, got {type(ds).__name__}. "
            "Try ds=open_results('study.zarr')."
        )
    if missing := [name for name in names if name not in ds]:
        raise InputError(
            f"ds lacks the variable {missing[0]!r}. Pass the whole Dataset of run_study or "
            "open_results, or a selection such as ds.sel({'method': ['median']})."
        )


def _reference(ds: xr.Dataset, given: Reference) -> xr.DataArray:
    if given is not None:
        return _given_reference(ds, given.estimate if isinstance(given, Result) else given)
    if has_reference(ds):
        return constant(ds, "reference")
    if "reference" in ds:
        raise InputError(
            "The study's reference isn't computed yet. Let the study run on, or give the true "
            "value, as in mae(ds, reference=1.25)."
        )
    raise InputError(
        "ds has no reference to measure errors against. Give the true value, as in "
        "mae(ds, reference=1.25), or use run_study with reference='sobol'."
    )


def _given_reference(ds: xr.Dataset, given: ArrayLike) -> xr.DataArray:
    if isinstance(given, xr.DataArray) and "output" in given.indexes and "output" in ds.coords:
        labels = ds["output"].values
        given = given.reindex(output=np.atleast_1d(labels))
    count = ds.sizes.get("output", 1)
    try:
        values = np.asarray(given)
    except ValueError:  # Rows of different lengths.
        values = np.asarray(given, dtype=object)
    numeric = values.dtype.kind in "iuf" and bool(np.isfinite(values).all())
    if not numeric or values.shape not in ((), (count,)):
        raise InputError(
            f"reference must be a finite number{f', or {count} of them' if count > 1 else ''}, "
            f"got {values.tolist()!r}. Try reference={[1.25] * count if 1 < count < 9 else 1.25}."
        )
    return xr.DataArray(values, dims="output") if values.size > 1 else xr.DataArray(values.item())
