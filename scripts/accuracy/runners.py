"""One run of a method or of a peer, as a record of plain values."""

import warnings
from dataclasses import replace

import numpy as np

import medqmc_dask as mq
from scripts.accuracy import peers


def record(estimate, evaluations, bar=np.inf, status="complete", warned=False):
    estimate, bar = np.broadcast_arrays(np.atleast_1d(estimate), bar)
    return {
        "estimate": estimate.tolist(),
        "bar": bar.tolist(),
        "evaluations": int(evaluations),
        "status": status,
        "warned": warned,
    }


def named_method(name, case):
    """CBC gets a generic space where a case brings none."""
    if name == "cbc" and not hasattr(case.func, "space"):
        weights = 1 / np.arange(1, case.dim + 1) ** 2
        return mq.methods.CBC(mq.Space(weights=weights, psi=mq.Psi.exponential(1 / 16)))
    return name


def ours(method, case, seed, **options):
    own = {"method": named_method(method, case), "density": case.density}
    options = {"scheduler": "synchronous", **own, **options}
    if case.log:
        options["log"] = True
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mq.AccuracyWarning)
        try:
            r = mq.integrate(case.func, case.dim, rng=seed, **options)
        except mq.IntegrandError:
            spent = options.get("max_evaluations", 0)
            return record(np.nan * case.exact, spent, status="failed", warned=True)
    warned = any(issubclass(each.category, mq.AccuracyWarning) for each in caught)
    return record(r.estimate, r.n_evaluations, r.error, r.status, warned)


def scipy(case, seed, n_evaluations):
    return record(peers.scipy_estimate(case, n_evaluations, seed), n_evaluations)


def qmcpy(case, seed, atol, max_evaluations):
    estimate, bar, spent, converged = peers.qmcpy_to_tolerance(case, atol, max_evaluations, seed)
    status = "converged" if converged else "not_converged"
    return record(estimate, spent, bar, status, warned=not converged)


PEERS = {"scipy": scipy, "qmcpy": qmcpy}


def run(runner, case, seed, options):
    if runner not in PEERS:
        return ours(runner, case, seed, **options)
    if not case.log:
        return PEERS[runner](case, seed, **options)
    # The peers take no logarithms, so they get the integrand divided by its true integral.
    scaled = replace(case, func=lambda y: np.exp(case.func(y) - case.exact), exact=1.0, log=False)
    result = PEERS[runner](scaled, seed, **options)
    with np.errstate(divide="ignore"):
        return result | {"estimate": (case.exact + np.log(result["estimate"])).tolist()}
