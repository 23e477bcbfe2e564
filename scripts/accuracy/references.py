"""Compute the references that stand as numbers in tests/integrands, without medqmc_dask's methods.

``python -m scripts.accuracy.references [CASE ...]`` prints each value, its relative uncertainty and
its distance from the suite's number. The uncertainty of a quadrature is its change under a finer
rule, and that of a Sobol' estimate is its standard error.
"""

import argparse
import math
from functools import partial

import numpy as np
from scipy import optimize, special, stats

from scripts.accuracy.rules import hermite, legendre, refined, sobol_mean, tensor_mean
from tests.integrands import SUITE, engineering, finance, likelihoods, reliability
from tests.integrands.finance import DISCOUNT, RATE, SPOT

# Engineering models. In all quadratures, ``fine`` scales the numbers of nodes.


def bounded_rules(marginals, counts, fine):
    return [
        legendre(each.support(), fine * count, each.pdf)
        for each, count in zip(marginals, counts, strict=True)
    ]


def uniform_model(name, counts, fine):
    case = SUITE[name]
    return tensor_mean(case.func, bounded_rules(case.density, counts, fine))


def borehole(fine):
    """Negative radii, where the model is undefined, count as no flow."""
    radius, _, *others = engineering.BOREHOLE
    nodes, weights = hermite(6 * fine)
    rules = [legendre([0, 0.25], 48 * fine, radius.pdf), (np.exp(7.71 + 1.0056 * nodes), weights)]
    return tensor_mean(
        engineering.borehole, rules + bounded_rules(others, [7, 1, 8, 1, 7, 4], fine)
    )


def wing_weight(fine):
    """Without its paint the weight is a product, so its mean is that of one factor at a time."""
    rules = bounded_rules(engineering.WING_WEIGHT[:-1], [20] * 9, fine)
    middle = np.array([each.mean() for each in engineering.WING_WEIGHT])
    paint, middle[-1] = middle[0] * middle[-1], 0
    mean = central = engineering.wing_weight(middle)
    for j, (nodes, weights) in enumerate(rules):
        points = np.tile(middle, (len(nodes), 1))
        points[:, j] = nodes
        mean = mean * (weights @ engineering.wing_weight(points)) / central
    return mean + paint


def cantilever():
    def mean_inverse(a, b, low, width):
        return special.hyp2f1(1, a, a + b, -width / low) / low

    force, cube = 300 * math.exp(0.1**2 / 2), (2.6**4 - 2.5**4) / 0.4
    inverses = mean_inverse(0.9, 3.5, 65e9, 10e9) * mean_inverse(2.5, 4, 1.3e-7, 0.4e-7)
    return force * cube * inverses / 3, 0.0


def flood(fine):
    """The depth is a product of powers, of which only the drop joins two variables."""
    flow, friction, downstream, upstream, dyke, bank, length, width = engineering.FLOOD

    def triangular(marginal):
        return legendre(np.linspace(*marginal.support(), 3), 16 * fine, marginal.pdf)

    def moment(rule, power):
        return rule[1] @ rule[0] ** power

    depth = (
        moment(legendre([0, *np.geomspace(1e-9, 3e4, 60)], 16 * fine, flow.pdf), 0.6)
        * moment(legendre([15, 40, 120], 40 * fine, friction.pdf), -0.6)
        * moment(triangular(width), -0.6)
        * moment(triangular(length), 0.3)
        * tensor_mean(
            lambda z: (z[:, 1] - z[:, 0]) ** -0.3, [*map(triangular, (downstream, upstream))]
        )
    )
    return downstream.mean() + depth - dyke.mean() - bank.mean()


def robot_arm(fine):
    """The arm is a random flight, whose mean length is ∫ (1 − E J₀(tR)) / t² dt."""
    end = 400 * fine
    t, weights = legendre(np.arange(0, end + 1, 2), 12)
    lengths, shares = legendre(np.linspace(0, 1, 41), 24)
    segment = special.j0(np.outer(t, lengths)) @ shares
    return weights @ ((1 - segment**4) / t**2) + 1 / end


# Probabilities of failure. One variable is integrated exactly.


def four_branch(fine):
    across, weights = legendre([-3, 3], 60 * fine, stats.norm.pdf)
    return 2 * special.ndtr(-3) + weights @ (2 * special.ndtr(-3 - 0.2 * across**2))


def resistance_load(fine):
    resistance, load = reliability.RESISTANCE_LOAD
    nodes, weights = legendre([100, 250, 400, 700], 60 * fine, resistance.pdf)
    return weights @ load.sf(nodes)


def quadratic_100(fine):
    squares, weights = legendre([0, 60, 120, 300], 60 * fine, stats.chi2(99).pdf)
    return weights @ special.ndtr(4.5 - 0.1 * squares)


def oscillator(fine):
    """The two springs act only through their sum, which is normal."""
    mass, first, second, force, duration, limit = reliability.OSCILLATOR
    springs = stats.norm(first.mean() + second.mean(), math.hypot(first.std(), second.std()))
    rules = []
    for marginal, count in ((mass, 8), (springs, 20), (force, 48), (duration, 48)):
        nodes, weights = hermite(count * fine)
        rules.append((marginal.mean() + marginal.std() * nodes, weights))

    def chance(x):
        return limit.cdf(reliability.peak_displacement(x[:, 0], x[:, 1], 0, x[:, 2], x[:, 3]) / 3)

    return tensor_mean(chance, rules)


# Options. Where one number carries the state of a path, its law is stepped on a grid.


def call(log_mean, deviation, strike):
    """E (exp(X) − strike)⁺ for a normal X."""
    distance = (log_mean - np.log(strike)) / deviation
    forward = np.exp(log_mean + deviation**2 / 2)
    return forward * special.ndtr(distance + deviation) - strike * special.ndtr(distance)


def cash_or_nothing(log_mean, deviation, strike):
    return special.ndtr((log_mean - np.log(strike)) / deviation)


def on_average(payoff, steps, strike, fine):
    """The sum of the prices is S₀ R₁ (1 + R₂ (1 + ...)). Its logarithm is built from the inside."""
    mean, deviation = finance.log_step(steps)
    nodes, weights = legendre(np.linspace(-0.5, math.log(steps) + 2.5, 120), 16 * fine)
    grown = np.logaddexp(0, nodes) + mean
    transition = weights[:, None] * stats.norm.pdf(nodes[:, None], grown, deviation)
    masses = weights * stats.norm.pdf(nodes, mean, deviation)
    for _ in range(steps - 2):
        masses = transition @ masses
    return DISCOUNT * masses @ payoff(grown + math.log(SPOT / steps), deviation, strike)


def barrier(fine):
    steps = SUITE["barrier"].dim
    mean, deviation = finance.log_step(steps)
    nodes, weights = legendre(np.linspace(math.log(90), math.log(SPOT) + 2, 30), 16 * fine)
    transition = weights[:, None] * stats.norm.pdf(nodes[:, None], nodes + mean, deviation)
    masses = weights * stats.norm.pdf(nodes, math.log(SPOT) + mean, deviation)
    for _ in range(steps - 2):
        masses = transition @ masses
    return DISCOUNT * masses @ call(nodes + mean, deviation, 100)


def lookback():
    """Spitzer's identity gives E exp(max) after n steps from its values after fewer."""
    steps = SUITE["lookback"].dim
    mean, deviation = finance.log_step(steps)
    counts = np.arange(1, steps + 1)
    positive_parts = 1 + call(mean * counts, deviation * np.sqrt(counts), 1)
    maxima = [1.0]
    for n in counts:
        maxima.append(positive_parts[:n] @ maxima[::-1] / n)
    return SPOT * (DISCOUNT * maxima[-1] - 1), 0.0


def max_call(fine):
    kink = 0.21 / (0.2 * math.sqrt(3))
    best, weights = legendre([kink, 4, 12], 40 * fine, stats.norm.pdf)
    return weights @ (5 * special.ndtr(best) ** 4 * finance.max_call(best[:, None]))


def mortgage(fine):
    """The value of what is left, given the log rate, from the last month back to the first."""
    deviation = finance.RATE_VOLATILITY
    nodes, weights = legendre(np.linspace(-3.5, 3.5, 80), 16 * fine)
    rates = finance.FIRST_RATE * np.exp(nodes)
    prepaid = finance.prepaid_share(rates)

    def transition(start):
        return weights * stats.norm.pdf(nodes, start - deviation**2 / 2, deviation)

    onward, value = transition(nodes[:, None]), np.zeros_like(nodes)
    for annuity in finance.ANNUITIES[::-1]:
        value = 1 - prepaid + prepaid * annuity + (1 - prepaid) / (1 + rates) * (onward @ value)
    return transition(0.0) @ value / (1 + finance.FIRST_RATE)


def principal_root(covariance):
    """A square root whose columns are the principal components, the largest first and positive."""
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(values))[:, ::-1]
    return root * np.sign(root[:, 0].sum())


def basket(side, strike, power):
    """A call (side 1) or a put (−1), integrated exactly along the first principal component."""
    sigma = finance.BASKET_VOLATILITIES
    root = principal_root(np.outer(sigma, sigma) * finance.BASKET_CORRELATION)
    first = root[:, 0]

    def conditional(z):
        parts = SPOT / len(sigma) * np.exp(RATE - sigma**2 / 2 + z @ root[:, 1:].T)
        kink = np.zeros((len(z), 1))
        for _ in range(5):  # Newton's method, on a logarithm that is nearly linear.
            terms = parts * np.exp(kink * first)
            total = terms.sum(axis=1)
            kink[:, 0] -= np.log(total / strike) * total / (terms @ first)
        assets = (parts * special.ndtr(side * (first - kink))) @ np.exp(first**2 / 2)
        return DISCOUNT * side * (assets - strike * special.ndtr(-side * kink[:, 0]))

    return sobol_mean(conditional, len(sigma) - 1, power)


def heston(power):
    """Given the path of the variance, the log price is normal."""
    steps, rho = SUITE["heston"].dim // 2, finance.HESTON_CORRELATION
    times = np.arange(1.0, steps + 1)
    increments = np.diff(principal_root(np.minimum.outer(times, times)), axis=0, prepend=0)

    def conditional(z):
        variance, integrated, shocks = 0.04, 0.0, 0.0
        for shared in increments @ z.T:
            spent = np.maximum(variance, 0) / steps
            integrated, shocks = integrated + spent, shocks + np.sqrt(spent) * shared
            variance = finance.next_variance(variance, 1 / steps, shared)
        log_mean = math.log(SPOT) + RATE - integrated / 2 + rho * shocks
        return DISCOUNT * call(log_mean, np.sqrt((1 - rho**2) * integrated), 100)

    return sobol_mean(conditional, steps, power)


# Likelihoods.


def laplace(name, power):
    """Importance sampling from a normal law that is fitted to the posterior under N(0, I)."""
    case = SUITE[name]

    def log_posterior(beta):
        with np.errstate(divide="ignore"):
            return np.log(case.func(beta)) - (beta**2).sum(axis=1) / 2

    def energy(beta):
        return -log_posterior(beta[None])[0]

    centre = optimize.minimize(energy, np.zeros(case.dim), method="Powell").x
    hessian = optimize.approx_fprime(
        centre, lambda x: optimize.approx_fprime(x, energy, 1e-4), 1e-4
    )
    root = principal_root(np.linalg.inv(hessian))

    def weights(z):
        ratio = np.exp(log_posterior(centre + z @ root.T) + (z**2).sum(axis=1) / 2)
        return ratio * abs(np.linalg.det(root))

    rng = np.random.default_rng(0)
    for _ in range(3):  # The posterior is skewed, so its moments fit better than its mode.
        z = 1.1 * rng.standard_normal((2**16, case.dim))
        shares = weights(z) * np.exp(-(z**2).sum(axis=1) * (1 - 1.1**-2) / 2)
        points = centre + z @ root.T
        centre = np.average(points, axis=0, weights=shares)
        root = principal_root(np.cov(points.T, aweights=shares))
    return sobol_mean(weights, case.dim, power, scale=1 + 0.6 / case.dim**0.7)


def linear_log():
    """Given the noise's size, the response is normal. The value is a logarithm."""
    design, response = likelihoods.LINEAR_DATA
    left, singular, _ = np.linalg.svd(design, full_matrices=False)
    along = left.T @ response
    residual, free = ((response - left @ along) ** 2).sum(), len(response) - len(along)

    def log_evidence(count):
        noise, weights = legendre([0.5, 0.8, 1.2], count, likelihoods.NOISE_PRIOR.pdf)
        logs = stats.norm.logpdf(along, scale=np.hypot(noise[:, None], singular)).sum(axis=1)
        logs -= residual / (2 * noise**2) + free * np.log(np.sqrt(2 * np.pi) * noise)
        return special.logsumexp(logs, b=weights)

    return log_evidence(120), abs(log_evidence(120) - log_evidence(80))


# Each of these returns the value and its relative uncertainty.
BY_QUADRATURE = {
    "borehole": borehole,
    "piston": partial(uniform_model, "piston", [9, 20, 16, 16, 5, 3, 3]),
    "wing-weight": wing_weight,
    "otl-circuit": partial(uniform_model, "otl-circuit", [10, 8, 4, 10, 4, 18]),
    "flood": flood,
    "robot-arm": robot_arm,
    "four-branch": four_branch,
    "r-s": resistance_load,
    "quadratic-100": quadratic_100,
    "oscillator": oscillator,
    "max-call": max_call,
    "asian-252": partial(on_average, call, 252, 100),
    "asian-otm": partial(on_average, call, 64, 160),
    "digital": partial(on_average, cash_or_nothing, 32, 105),
    "barrier": barrier,
    "mortgage": mortgage,
}
EXACT = {name: partial(refined, rule) for name, rule in BY_QUADRATURE.items()}
EXACT |= {"cantilever": cantilever, "lookback": lookback, "linear-log": linear_log}
# Each takes the binary logarithm of the number of points in a scrambling.
SAMPLED = {
    "basket": partial(basket, 1, 100),
    "basket-otm": partial(basket, -1, 50),
    "heston": heston,
    **{name: partial(laplace, name) for name in ("logistic-10", "poisson-6", "logistic-25")},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--power", type=int, default=20, help="a scrambling has 2^POWER points")
    given = parser.parse_args()
    known = EXACT | {name: partial(func, given.power) for name, func in SAMPLED.items()}
    if unknown := set(given.cases) - set(known):
        parser.error(f"no code for {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    for name in given.cases or known:
        value, uncertainty = known[name]()
        distance = abs(SUITE[name].exact / value - 1)
        print(f"{name:14} {float(value)!r:24} {uncertainty:.0e}  {distance:.0e}", flush=True)


if __name__ == "__main__":
    main()
