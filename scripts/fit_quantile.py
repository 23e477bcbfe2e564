"""Fit the two rational functions of ``_kernels/normal.py`` and print their coefficients.

Each fit interpolates at Chebyshev nodes in the logarithm of the distance to the function's
singularity, which is close to the best approximation in relative error.
"""

import mpmath as mp

from medqmc_dask._kernels.normal import CENTRAL_EDGE, TAIL_START

mp.mp.dps = 80


def upper_quantile(p):
    """The y > 0 with 1 - Φ(y) = p."""
    return mp.findroot(lambda y: mp.log(mp.ncdf(-y) / p), mp.sqrt(-2 * mp.log(2 * p)))


def fit(func, low, high, origin, degrees):
    """P/Q in powers of ``x - origin``, highest first, and its largest relative error."""
    top, bottom = degrees

    def nodes(count):
        angles = [mp.pi * (i + mp.mpf(0.5)) / count for i in range(count)]
        return [low * (high / low) ** ((1 + mp.cos(angle)) / 2) for angle in angles]

    points = [(x - origin, func(x)) for x in nodes(top + bottom + 1)]
    rows = [
        [x**i for i in range(top, -1, -1)] + [-y * x**i for i in range(bottom, 0, -1)]
        for x, y in points
    ]
    solution = list(mp.lu_solve(rows, [y for _, y in points]))
    p, q = solution[: top + 1], [*solution[top + 1 :], 1]
    errors = [mp.polyval(p, x - origin) / mp.polyval(q, x - origin) / func(x) for x in nodes(200)]
    return p, q, float(max(abs(e - 1) for e in errors))


def show(name, values):
    print(name, "=", tuple(map(float, values)))


def central(r):
    q = mp.sqrt(mp.mpf(0.25) - r)
    return upper_quantile(0.5 - q) / q


def tail(t):
    return upper_quantile(mp.exp(-t * t))


if __name__ == "__main__":
    edge = 0.25 - mp.mpf(CENTRAL_EDGE) ** 2
    p, q, error = fit(central, edge, mp.mpf(0.25), edge, (9, 9))
    print(f"# central error {error:.1e}")
    rest = [a - b * p[0] / q[0] for a, b in zip(p[1:], q[1:], strict=True)]
    show("_CENTRAL_LINE", [rest[0] / q[0], p[0] / q[0]])
    show("_CENTRAL_TOP", [a / rest[0] for a in rest])
    show("_CENTRAL_BOTTOM", [b / q[0] for b in q])
    p, q, error = fit(tail, mp.mpf(TAIL_START), mp.mpf(27.3), TAIL_START, (10, 9))
    print(f"# tail error {error:.1e}")
    show("_TAIL_TOP", p)
    show("_TAIL_BOTTOM", q)
