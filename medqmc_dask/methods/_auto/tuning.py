"""The numbers of the method "auto" that rest on measurement.

``python -m scripts.fit_auto`` tries other values on the development half of the suite. Whoever
changes one must raise ``Auto.revision``.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Scores and handicaps are in bits of error. Scales are those of normal coordinates."""

    # The pilot's budget.
    small_share: float = 0.15  # What a phase may take of the budget that it is first run for,
    large_share: float = 0.17  # and the same for large budgets, where phases are further apart.
    share_decay: float = 0.07  # That share falls as this power of the budget.
    fitting_share: float = 0.24  # The share of a small budget where a polynomial promises much:
    smooth_misfit: float = 0.1  # where it leaves less of the variance than this at first,
    misfit_decay: float = 1.5  # which falls as this power of the budget.
    locating_share: float = 0.32  # The same, while the integral is still being located.
    sensitivity_share: float = 0.4  # Of a phase, that ranking the coordinates may take.
    known_breadth: float = 0.4  # A law's own ranking is used if at most this share of it matters.

    # Locating. Concentration is E t² / (E t)² for t = |f - its median|: 1/p for a rare event.
    may_locate: float = 8.0  # From this concentration on, a located design enters the race.
    must_locate: float = 16.0  # From this one on, it needs no race,
    mild: float = 300.0  # unless it is smooth, has been located, and stays below this one.
    known_mild: float = 64.0  # The same for any f under a law's ranking, while the budget is small.
    tail_scale: float = 2.5  # Of a look into the tails.
    surprise: float = 4.0  # A far value that is so many times any plain one gets a closer look.
    plain_share: float = 0.05  # Of a located design's points. No weight is above its inverse.
    unsure_plain_share: float = 0.2  # The same while unsettled, or if some output is spread out.
    least_size: float = 0.5  # With fewer effective points for each of 10 + dim, weights are
    peak_elite: float = 0.05  # tempered until this share of a peak's points is effective,
    event_elite: float = 0.35  # or this share of an event's.
    share_power: float = 0.7  # A region's share of the points is this power of its mass.
    stray_share: float = 0.03  # So many of a look's hits, outside all regions, are followed up.
    net_share: float = 0.1  # Of an event's points, spread wide in case of further regions.
    tight_scale: float = 0.5  # The least scale of an event's tight Gaussian,
    loose_scale: float = 0.9  # of its loose one along the drift,
    across_scale: float = 0.8  # and of that one across the drift.
    region_margin: float = 0.15  # A region's Gaussian is 1 + this/√dim times as wide as its points.
    region_penalty: float = 1.0  # What a further region must gain, for each number that it fits.
    peak_margin: float = 0.35  # The same margin for the Gaussian of a smooth peak.
    skirt_margin: float = 2.0  # And for a second, wider one around the peak,
    skirt_share: float = 0.1  # which gets this share of the points.
    unexplained_share: float = 0.25  # The most of log f's variance that a useful quadratic leaves.
    peak_misfit: float = 0.03  # One that leaves less variance for each coordinate is used alone.

    # Lattices and wider tails.
    weight_power: float = 0.55  # A coordinate's weight is its importance to this power,
    first_weight: float = 0.4  # the first one's is at most this,
    total_weight: float = 2.0  # and their sum at most this.
    known_effort: float = 0.03  # Of the search for a vector, under a law's ranking.
    widths: tuple[float, ...] = (0.0, 0.1, 0.25, 0.5, 0.8)  # The leading scale less 1, by level.
    width_power: float = 0.4  # The others' fall as this power of their importance,
    width_norm: float = 2.3  # and their norm is at most this many times the first.

    # The race.
    trial_spacing: float = 6.0  # A race has as many trials as the root of its budget, over this.
    steepness_gain: float = 0.6  # Bits that a trial's error will lose, for each bit of steepness.
    tail_weight: float = 2.0  # Of the error that the pilot's far points predict for a design.
    plain_handicap: float = 0.3  # For a lattice without the tent fold,
    periodic_gain: float = 1.2  # unless much wider tails make f periodic, which tells at large N.
    antithetic_handicap: float = 0.1  # For an even size under the tent fold.
    rotation_handicap: float = 0.55  # It spoils kinks along the axes, later than trials show.
    breadth_handicap: float = 0.5  # For widening, for each doubling of the coordinates that matter
    free_breadth: float = 10.0  # beyond this number.
    flat_handicap: float = 1.7  # For widening densities that have no tails.
    hopeless: float = 0.7  # An entry that lost its last race by this is tried last.
    luck: float = 1.5  # A challenger must win by this over the root of its trial's size.
    restart_gain: float = 0.6  # What a new design must gain for a tolerance to drop its points.
    outdated: float = 6.0  # Or so many times the gradients or moves that its ranking rests on.
    far_power: float = 0.35  # In a fit, a far point counts as this power of its weight.
    refit_gain: float = 0.7  # What a polynomial gains from a trial that is much of its data.
    control_rate: float = 0.5  # The rate of convergence that a bit of steepness is worth to it.
    control_gain: float = 0.4  # What a polynomial must gain to be subtracted,
    control_tails: float = 1.0  # and its tails may add this many times the error without it.
    known_misfit: float = 1e-3  # Under a law's ranking, one that leaves more than this
    known_gain: float = 1.5  # must gain so much.

    # The error bar.
    narrow_allowance: float = 1.0  # The factor on Student's interval where the whole lattice is far
    narrow_breadth: float = 12.0  # better than its rows: f has no plateau, and so few coordinates.
    tail_allowance: float = 0.2  # The most that is added if the rows follow their extremes.
    unsettled_share: float = 0.02  # Of the sum, that one sample may hold if the fit is unsettled.
    most_lost: float = 3e-3  # Of the mean of |f|, that far points where f fails may stand for.
    most_clipped: float = 3e-3  # And that may lie where the quantiles end.
    void: float = 5.0  # Far values that are so many times all others of their look mark an event.
    spectrum_floor: float = 1.5  # Times a trial's noise, taken to fall no faster than 1/N.
    unseen_floor: float = 2.0  # Times the mass that the pilot found beyond the final values.


TUNING = Tuning()
