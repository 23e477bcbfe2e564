"""The tutorial's pictures of lattices, shifts and the median."""

import numpy as np
from matplotlib.figure import Figure

import medqmc_dask as mq

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#bbbbbb"
N_POINTS = 89


def _lattice(z: tuple[int, int]) -> np.ndarray:
    return np.outer(np.arange(N_POINTS), z) / N_POINTS % 1


def draw_points() -> Figure:
    """Random points, a good lattice, the same lattice with a shift, and a bad lattice."""
    good, shift = _lattice((1, 55)), np.array([0.31, 0.22])
    panels = {
        "Random points": np.random.default_rng(3).random((N_POINTS, 2)),
        "A lattice\nz = (1, 55)": good,
        "The same lattice,\nshifted": (good + shift) % 1,
        "A bad lattice\nz = (1, 44)": _lattice((1, 44)),
    }
    figure = Figure(figsize=(8, 2.5), dpi=150, layout="constrained")
    axes = figure.subplots(1, 4)
    for ax, (title, points) in zip(axes, panels.items(), strict=True):
        colour = ORANGE if ax is axes[3] else BLUE
        ax.scatter(*points.T, s=11, color=colour, clip_on=False, zorder=3)
        ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[], aspect="equal")
        ax.set_title(title, fontsize=11)
    axes[2].scatter(*good.T, s=6, color=GREY, clip_on=False)
    arrow = {"arrowstyle": "-|>", "color": "black", "linewidth": 1.5, "shrinkA": 0}
    axes[2].annotate("", xy=shift, xytext=(0, 0), arrowprops=arrow, zorder=4)
    return figure


def _bump(y: np.ndarray) -> np.ndarray:
    """Its mean is 1/√3.75."""
    return np.exp(-(y[:, 0] ** 2 + y[:, 0] * y[:, 1] + y[:, 1] ** 2) / 2)


def _errors_with_one_bad_lattice() -> np.ndarray:
    """The errors of 11 rules for the bump, at the first seed that gives one far outlier."""
    for seed in range(1000):
        result = mq.integrate(_bump, 2, method="median", n_points=N_POINTS, rng=seed)
        errors = result.estimates - 3.75**-0.5
        second_worst, worst = np.sort(np.abs(errors))[-2:]
        if 10 * second_worst < worst < 30 * second_worst:
            return errors
    raise RuntimeError("No seed gave exactly one bad lattice.")


def draw_median() -> Figure:
    """The estimates of one run, with their mean and their median."""
    errors = _errors_with_one_bad_lattice()
    rows = np.arange(len(errors))
    bad = np.abs(errors).argmax()
    figure = Figure(figsize=(8, 2.7), dpi=150, layout="constrained")
    ax = figure.subplots()
    ax.axvline(0, color=GREY, linewidth=5, label="the true value")
    ax.axvline(np.median(errors), color=BLUE, label="the median of the 11")
    ax.axvline(errors.mean(), color=ORANGE, linestyle="--", label="the mean of the 11")
    ax.scatter(errors, rows, color=np.where(rows == bad, ORANGE, BLUE), zorder=3)
    side = "right" if errors[bad] > 0 else "left"
    ax.text(errors[bad], bad, "   a bad lattice   ", color=ORANGE, ha=side, va="center")
    ax.set(xlabel="Error of the estimate", ylabel="11 random lattices", yticks=[])
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
