"""Mean responses of engineering models, each under its own marginals."""

import numpy as np
from scipy import stats

from tests.integrands.case import Case, uniform


def borehole(x):
    """The flow of water between two aquifers. It is NaN for a radius below 0, 6.2σ out."""
    radius, reach, upper_t, upper_head, lower_t, lower_head, length, conductivity = x.T
    log = np.log(reach / radius)
    resistance = log * (1 + upper_t / lower_t) + 2 * length * upper_t / (radius**2 * conductivity)
    return 2 * np.pi * upper_t * (upper_head - lower_head) / resistance


BOREHOLE = [
    stats.norm(0.1, 0.0161812),
    stats.lognorm(1.0056, scale=np.exp(7.71)),
    uniform(63070, 115600),
    uniform(990, 1100),
    uniform(63.1, 116),
    uniform(700, 820),
    uniform(1120, 1680),
    uniform(9985, 12045),
]


def piston(x):
    """The time of one cycle of a piston."""
    mass, area, start_volume, spring, pressure, ambient, filling = x.T
    gas = pressure * start_volume * ambient / filling
    force = pressure * area + 19.62 * mass - spring * start_volume / area
    volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + gas * (area / volume) ** 2))


PISTON = [
    uniform(30, 60),
    uniform(0.005, 0.02),
    uniform(0.002, 0.01),
    uniform(1000, 5000),
    uniform(9e4, 11e4),
    uniform(290, 296),
    uniform(340, 360),
]


def otl_circuit(x):
    """The midpoint voltage of a push-pull amplifier without an output transformer."""
    rb1, rb2, rf, rc1, rc2, gain = x.T
    base = 12 * rb2 / (rb1 + rb2)
    load = gain * (rc2 + 9)
    return ((base + 0.74) * load + 11.35 * rf + 0.74 * rf * load / rc1) / (load + rf)


OTL_CIRCUIT = [
    uniform(50, 150),
    uniform(25, 70),
    uniform(0.5, 3),
    uniform(1.2, 2.5),
    uniform(0.25, 1.2),
    uniform(50, 300),
]


def wing_weight(x):
    """The weight of a light aircraft's wing, with its paint."""
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x.T
    cos = np.cos(np.radians(sweep))
    shape = (aspect / cos**2) ** 0.6 * taper**0.04 * (100 * thickness / cos) ** -0.3
    loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


WING_WEIGHT = [
    uniform(150, 200),
    uniform(220, 300),
    uniform(6, 10),
    uniform(-10, 10),
    uniform(16, 45),
    uniform(0.5, 1),
    uniform(0.08, 0.18),
    uniform(2.5, 6),
    uniform(1700, 2500),
    uniform(0.025, 0.08),
]


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def cantilever(x):
    """The deflection of a beam's free end."""
    modulus, force, length, inertia = x.T
    return force * length**3 / (3 * modulus * inertia)


CANTILEVER = [
    stats.beta(0.9, 3.5, loc=65e9, scale=10e9),
    stats.lognorm(0.1, scale=300),
    uniform(2.5, 2.6),
    stats.beta(2.5, 4, loc=1.3e-7, scale=0.4e-7),
]


def flood(x):
    """The height of a river above its dyke. A negative flow counts as none."""
    flow, friction, downstream, upstream, dyke, bank, length, width = x.T
    slope = (upstream - downstream) / length
    depth = (np.maximum(flow, 0) / (width * friction * np.sqrt(slope))) ** 0.6
    return downstream + depth - dyke - bank


FLOOD = [
    stats.gumbel_r(1013, 558),
    stats.truncnorm(-15 / 8, np.inf, loc=30, scale=8),
    stats.triang(0.5, 49, 2),
    stats.triang(0.5, 54, 2),
    uniform(7, 9),
    stats.triang(0.5, 55, 1),
    stats.triang(0.5, 4990, 20),
    stats.triang(0.5, 295, 10),
]


def robot_arm(x):
    """The distance from the shoulder to the end of an arm of four segments."""
    angles, lengths = np.cumsum(x[:, :4], axis=1), x[:, 4:]
    return np.hypot((lengths * np.cos(angles)).sum(axis=1), (lengths * np.sin(angles)).sum(axis=1))


ROBOT_ARM = [uniform(0, 2 * np.pi)] * 4 + [uniform(0, 1)] * 4


def model(name, kind, func, marginals, exact, uncertainty=1e-13):
    dim = len(marginals)
    return Case(name, kind, dim, func, exact, marginals, "engineering", uncertainty=uncertainty)


DEVELOPMENT = (
    model("borehole", "normal, lognormal, uniform", borehole, BOREHOLE, 72.89566603162234, 1e-12),
    model("piston", "uniform", piston, PISTON, 0.46249623620103647),
    model("wing-weight", "uniform", wing_weight, WING_WEIGHT, 268.07523683174236),
    model("cantilever", "beta, lognormal, uniform", cantilever, CANTILEVER, 0.1715463877598332),
)
CONFIRMATION = (
    model("otl-circuit", "uniform", otl_circuit, OTL_CIRCUIT, 5.4340540961646395),
    model("ishigami", "uniform", ishigami, [uniform(-np.pi, np.pi)] * 3, 3.5),
    model("flood", "Gumbel, truncated normal, triangular", flood, FLOOD, -11.005561458067369),
    model("robot-arm", "uniform", robot_arm, ROBOT_ARM, 1.0260803535348941),
)
