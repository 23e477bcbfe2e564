"""Compute the references that stand as numbers in the cases of statistics, without medqmc_dask.

``python -m scripts.accuracy.statistics.references [CASE ...]`` prints the largest relative
uncertainty of each case, its largest distance from the suite's numbers, and its values. The
margins of reliability.py are in scripts/accuracy/references.py.
"""

import argparse
from functools import partial

import numpy as np
from scipy import interpolate, linalg, optimize, special, stats
from scipy.optimize import elementwise

from scripts.accuracy.references import bounded_rules
from scripts.accuracy.rules import legendre, refined, sobol_mean
from scripts.accuracy.statistics import held_out
from tests.integrands import LOSSES, MARGINS, SENSITIVITIES, SPREADS, losses, variances
from tests.integrands.statistic import LEVEL

TAIL = 1 - LEVEL
FAR = 9.0  # The normal law has no mass to speak of beyond this.


def lognormal_sum(fine):
    """The density of the sum is a power of the Fourier transform of one term's density."""
    end = 120
    grid, spacing = np.linspace(0, end, round(2**15 * fine), endpoint=False, retstep=True)
    transform = np.fft.rfft(spacing * stats.lognorm.pdf(grid, losses.LOG_DEVIATION))
    density = np.fft.irfft(transform ** LOSSES["lognormal-sum"].dim) / spacing
    mass, moment = (interpolate.CubicSpline(grid, each) for each in (density, grid * density))
    quantile = optimize.brentq(lambda x: mass.integrate(x, end) - TAIL, 0, end)
    return np.array([quantile, moment.integrate(quantile, end) / TAIL])


class Lines:
    """The tail of a loss, integrated exactly along lines and by Sobol' points across them.

    The lines run in the direction of the worst loss. Each half of a line must start below the
    threshold, except with a negligible probability, and cross it at most once.
    """

    def __init__(self, case):
        def gain(z):
            return -case.func(special.ndtri(LEVEL) * z[None] / np.linalg.norm(z))[0]

        starts = (np.ones(case.dim), -np.ones(case.dim))
        worst = min((optimize.minimize(gain, z) for z in starts), key=lambda found: found.fun)
        self.func, self.guess = case.func, -worst.fun
        self.along = worst.x / np.linalg.norm(worst.x)
        self.across = linalg.null_space(self.along[None]).T

    def crossings(self, threshold, z):
        """For each side: the origins of the lines that cross, the direction, and the distances."""
        origins = z @ self.across
        for direction in (self.along, -self.along):

            def excess(t, rows, direction=direction):
                return self.func(origins[rows] + t[:, None] * direction) - threshold

            rows = np.flatnonzero(self.func(origins + FAR * direction) > threshold)
            found = elementwise.find_root(
                excess, (0.0, FAR), args=(rows,), tolerances={"xatol": 1e-9}
            )
            yield rows, origins[rows], direction, np.where(found.success, found.x, 0.0)

    def mass(self, threshold, z):
        total = np.zeros(len(z))
        for rows, _, _, distances in self.crossings(threshold, z):
            total[rows] += special.ndtr(-distances)
        return total

    def excess(self, threshold, z):
        total = np.zeros(len(z))
        for rows, origins, direction, distances in self.crossings(threshold, z):
            for node, weight in zip(*legendre([0, 6], 16), strict=True):
                t = distances + node
                beyond = self.func(origins + t[:, None] * direction) - threshold
                total[rows] += weight * np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi) * beyond
        return total

    def mean(self, method, threshold, power):
        return sobol_mean(partial(method, threshold), len(self.across), power, scale=1.2)


def along_lines(name, power):
    """Short runs find the quantile roughly, and a long one gives a last step of Newton's method.

    The shortfall is the minimum of x + E (loss − x)⁺ / TAIL, so a small error in x does no harm.
    """
    lines = Lines(LOSSES[name])

    def log_ratio(threshold):
        return np.log(lines.mean(lines.mass, threshold, power - 5)[0] / TAIL)

    rough = optimize.newton(log_ratio, lines.guess, x1=1.05 * lines.guess, rtol=1e-5)
    slope = (log_ratio(1.001 * rough) - log_ratio(0.999 * rough)) / (0.002 * rough)
    mass, mass_error = lines.mean(lines.mass, rough, power)
    quantile = rough - np.log(mass / TAIL) / slope
    excess, excess_error = lines.mean(lines.excess, quantile, power)
    values = np.array([quantile, quantile + excess / TAIL])
    return values, np.array([mass_error / -slope, excess_error * excess / TAIL]) / values


def borehole_grid(fine):
    """The flow on a product of rules, and the weights on each axis. It is linear in the heads."""
    counts = np.array([7, 1, 8, 2 / fine, 6, 2 / fine, 6, 4])
    rules = bounded_rules(variances.UNIFORM_BOREHOLE, counts, fine)
    reach = variances.UNIFORM_BOREHOLE[1]
    logs, weights = legendre(np.log(reach.support()), 14 * fine, np.exp)
    rules[1] = np.exp(logs), weights * reach.pdf(np.exp(logs))
    points = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij", copy=False))
    flow = variances.borehole(points.reshape(len(rules), -1).T).reshape(points.shape[1:])
    return flow, [weights for _, weights in rules]


def grid_mean(values, weights):
    """The mean over the last axes, one for each of ``weights``."""
    for each in reversed(weights):
        values = values @ each
    return values


def borehole_moments(fine):
    flow, weights = borehole_grid(fine)
    mean = grid_mean(flow, weights)
    return np.array([mean, np.sqrt(grid_mean((flow - mean) ** 2, weights))])


def borehole_indices(fine):
    flow, weights = borehole_grid(fine)
    flow, first, total = flow - grid_mean(flow, weights), [], []
    for j, own in enumerate(weights):
        values, others = np.moveaxis(flow, j, 0), weights[:j] + weights[j + 1 :]
        first.append(own @ grid_mean(values, others) ** 2)
        total.append(own @ grid_mean((values - np.tensordot(own, values, 1)) ** 2, others))
    return variances.indices(first, total, grid_mean(flow**2, weights))


CASES = MARGINS | LOSSES
CASES |= {"borehole-moments": SPREADS["borehole"], "borehole-indices": SENSITIVITIES["borehole"]}
BY_QUADRATURE = held_out.BY_QUADRATURE | {
    "lognormal-sum": lognormal_sum,
    "borehole-moments": borehole_moments,
    "borehole-indices": borehole_indices,
}
# Each of these returns the values and their relative uncertainties.
EXACT = {name: partial(refined, rule) for name, rule in BY_QUADRATURE.items()}
# Each takes the binary logarithm of the number of points in a scrambling.
SAMPLED = {name: partial(along_lines, name) for name in LOSSES if name not in EXACT}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--power", type=int, default=17, help="a scrambling has 2^POWER points")
    given = parser.parse_args()
    known = EXACT | {name: partial(func, given.power) for name, func in SAMPLED.items()}
    if unknown := set(given.cases) - set(known):
        parser.error(f"no code for {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    for name in given.cases or known:
        values, uncertainties = known[name]()
        distance = np.max(abs(CASES[name].exact / values - 1))
        numbers = np.ravel(values).tolist()
        print(f"{name:17} {np.max(uncertainties):.1e}  {distance:.0e}  {numbers}", flush=True)


if __name__ == "__main__":
    main()
