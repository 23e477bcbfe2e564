"""Every continuous distribution of SciPy, with ordinary and extreme parameters.

MEDQMC_FULL_SWEEP=1 takes every extreme shape in place of a seeded choice, and the slow families.
"""

import os
import warnings
import zlib

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.stats._distr_params import distcont

from medqmc_dask import InputError
from medqmc_dask.inputs._densities import as_density

FULL = bool(os.environ.get("MEDQMC_FULL_SWEEP"))
SHAPES = dict(reversed(distcont))  # The parameters of SciPy's own tests.
# One value of their distribution functions takes milliseconds, so only the centre is swept.
SLOWEST = {"levy_stable", "studentized_range"}
SLOW = {"gausshyper", "genhyperbolic", "geninvgauss", "ksone", "kstwo", "nct", "norminvgauss"}
EXTREME_SHAPES = [1e-3, 0.02, 60, 1e3] if FULL else [0.02, 60]
PLACES = [(0, 1e-200), (0, 1e200), (1e9, 1), (-3, 0.5)]
LARGEST = np.finfo(float).max
ROUNDING, UNDERFLOW = 2e-15, 1e-290

pytestmark = pytest.mark.filterwarnings("ignore:The shape parameter of the erlang")


def generator(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def probabilities(name, far):
    """Each is a multiple of 2^-53, as the points are."""
    rng = generator(name)
    p = [*rng.uniform(0.25, 0.5, 3)]
    if name not in SLOWEST:
        p += [0.5 - 2.0**-30, 2 ** -rng.uniform(2, 20)]
        p += [2 ** -rng.uniform(20, 53), 2.0**-53] if far else []
    return np.sort(1 - (1 - np.array(p)))


def attempt(function, *x):
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            return float(np.clip(function(*x), -LARGEST, LARGEST))
        except (ArithmeticError, TypeError, ValueError, RuntimeError):
            return np.nan


def is_quantile(y, p, frozen, upper):
    """Whether SciPy's quantile is y to nine digits, or else one of its other functions says so."""
    end = (-np.pi, np.pi)[upper] if frozen.dist.name == "vonmises" else frozen.support()[upper]
    own = attempt(frozen.isf if upper else frozen.ppf, p)
    rounding = ROUNDING * abs(y) + UNDERFLOW
    if abs(y - own) <= 1e-9 * min(abs(y), abs(y - float(end))) + rounding:
        return True
    # SciPy's quantile is itself no better than this in terms of probability.
    slack = 2e-8 * p + 2e-14
    mass = frozen.sf if upper else frozen.cdf
    masses = [attempt(mass, y - rounding), attempt(mass, y + rounding)]
    if min(masses) - slack <= p <= max(masses) + slack and attempt(frozen.logpdf, y) > -1e3:
        return True
    if abs(y - own) * attempt(frozen.pdf, y) <= slack and abs(y - own) < abs(y - frozen.median()):
        return True
    length = end - y if np.isfinite(end) else np.sign(end) * abs(y)

    def density(t):
        return np.exp(frozen.logpdf(y + length * t)) * abs(length) / p

    reach = 1 if np.isfinite(end) else np.inf
    return abs(attempt(lambda: integrate.quad(density, 0, reach)[0]) - 1) < 1e-3


def assert_quantiles(source, frozen, p):
    y = np.concatenate([p, 1 - p[::-1]])[None]
    as_density(source, 1).quantile(y)
    y = y[0]
    low, high = frozen.support()
    assert np.isfinite(y).all()
    assert low <= y.min() <= y.max() <= high
    assert (y[1:] >= y[:-1] - ROUNDING * abs(y[:-1]) - UNDERFLOW).all()
    for upper, side in enumerate([y[: p.size], y[: p.size - 1 : -1]]):
        for value, probability in zip(side.tolist(), p, strict=True):
            assert is_quantile(value, probability, frozen, upper), (upper, probability, value)


def is_broken(frozen):
    """Whether SciPy's quantiles overflow, collapse, or contradict its other functions."""
    p = np.array([1e-6, 1e-3, 0.05, 0.3, 0.7, 0.95, 0.999, 1 - 1e-6])
    y = np.array([attempt(frozen.ppf, each) for each in p])
    if not (abs(y) < 1e150).all() or y[1] == y[-2]:
        return True
    back = np.array([attempt(frozen.cdf, each) for each in y])
    mass = attempt(lambda: integrate.quad(frozen.pdf, y[3], y[4])[0])
    return not (np.allclose(back, p, rtol=1e-4, atol=0) and abs(mass - 0.4) < 1e-4)


def extreme_shapes(name):
    family, cases = getattr(stats, name), []
    for place in range(family.numargs):
        for value in EXTREME_SHAPES:
            shapes = (*SHAPES[name][:place], value, *SHAPES[name][place + 1 :])
            if not np.isnan(attempt(lambda s=shapes: family.support(*s)[0])):
                cases.append(shapes)
    return cases if FULL or not cases else [cases[generator(name).integers(len(cases))]]


def test_the_sweep_has_every_family():
    families = {x for x in dir(stats) if isinstance(getattr(stats, x), stats.rv_continuous)}
    assert families - {"trapz"} <= SHAPES.keys()  # That is an old name of trapezoid.


@pytest.mark.parametrize("name", sorted(SHAPES.keys() - (set() if FULL else SLOWEST)))
@pytest.mark.thorough(sample=4)
def test_ordinary_shapes_at_any_location_and_scale(name):
    family, p = getattr(stats, name), probabilities(name, far=FULL or name not in SLOW)
    frozen = family(*SHAPES[name])
    assert_quantiles(frozen, frozen, p)
    standard = np.concatenate([p, 1 - p])[None]
    points = np.repeat(standard, len(PLACES), axis=0)
    as_density(frozen, 1).quantile(standard)
    places = PLACES[:1] if name in SLOWEST else PLACES
    moved = [family(*SHAPES[name], loc=loc, scale=scale) for loc, scale in places]
    as_density(moved, len(moved)).quantile(points[: len(moved)])
    for y, (loc, scale) in zip(points, places, strict=False):
        np.testing.assert_allclose(y, loc + scale * standard[0], rtol=1e-15)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        pytest.param(name, shapes, id=f"{name}({', '.join(f'{x:.3g}' for x in shapes)})")
        for name in sorted(SHAPES.keys() - SLOWEST - (set() if FULL else SLOW))
        for shapes in extreme_shapes(name)
    ],
)
def test_extreme_shapes_are_right_or_refused_for_a_reason(name, shapes):
    with warnings.catch_warnings(action="ignore"):
        frozen = getattr(stats, name)(*shapes)
    try:
        assert_quantiles(frozen, frozen, probabilities(name, far=True))
    except InputError as error:
        print(error)
        assert is_broken(frozen) or np.isinf(frozen.dist.isf(2.0**-53, *shapes))


@pytest.mark.parametrize("name", sorted(SHAPES.keys() - SLOWEST - (set() if FULL else SLOW)))
@pytest.mark.thorough(sample=4)
def test_new_style_distributions(name):
    family = getattr(stats, name)
    try:
        kind = stats.make_distribution(family)
    except NotImplementedError:
        pytest.skip("SciPy has no new-style form of it.")
    names = (family.shapes or "").replace(",", " ").split()
    source = kind(**dict(zip(names, SHAPES[name], strict=True)))
    p = probabilities(name, far=FULL)
    assert_quantiles(source, family(*SHAPES[name]), p if FULL else np.append(2.0**-53, p))
