"""The numbers of the error bars that come from measurement, which ``scripts/accuracy`` checks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fitted:
    """A sample's worth, below, is what one value adds to the estimate of its rule."""

    # The bar of a mean.
    mean_allowance: float = 1.22  # The factor on Student's interval, for skewed estimates.
    mean_tail_allowance: float = 0.8  # The most that is added, if estimates follow their extremes.
    lattice_tail_allowance: float = 0.5  # The same for other statistics, over a lattice's rows.

    # The bar of a median.
    median_allowance: float = 0.98  # The factor on the interval from a pair of order statistics.
    rank_chance: float = 0.035  # The most chance that the true median lies beyond one of the pair.
    farther_weight: float = 0.7  # Of the pair's farther distance. The nearer one has the rest.
    median_tail_allowance: float = 0.4  # The most bias from a missed tail, in its extremes' worth.
    tail_onset: float = 3.0  # How fast that bias grows as the estimates follow their extremes.
    outer_parts: int = 12  # For that bias, the estimates' range leaves out one in so many a side,
    inner_parts: int = 6  # and the range of the extremes leaves out one in so many.
    tail_freedom: int = 4  # The degrees of freedom by which that bias grows with the confidence.
    calibrated_k: int = 11  # The k at which these were measured.

    # How far estimates follow their extremes.
    correlation_power: int = 4  # Of the correlation of the two, so that a weak one hardly counts.
    settled_share: float = 0.1  # Extremes that vary by less of the values' range count for less.

    # Steps.
    median_step: float = 0.5  # The least bar of a median of tied estimates, in a step's worth.
    jump_step: float = 0.35  # The least bar in the worth of a jump that the kept values show.
    least_jump: float = 0.02  # Of the range of the usual values. A smaller jump is passed over.
    jump_significance: float = 6.0  # The standard errors by which a jump must differ from zero.
    jump_sharpness: float = 0.6  # The share of a jump that the nearest points must show.
    narrow_clearance: float = 3.0  # A jump between few points, in their range on either side.
    void_width: float = 0.5  # The least gap before outliers, in the range of the usual values,
    void_share: float = 0.6  # and as a share of the distance from those to the farthest.
    void_crossed: float = 0.15  # It counts in full if this share of the rules has crossed it.

    # The look into the tails.
    unseen_onset: float = 2.0  # In bars: less mass beyond the extremes is usual for smooth growth.
    unseen_allowance: float = 2.0  # With more of it, the bar is so many times that mass.
    far_excess: float = 0.1  # Of the range. Values that pass the extremes by less are ignored.
    hit_margin: float = 2.0  # The standard deviations that are added to a count of hits.

    # Doubts.
    most_share: float = 0.1  # Of Σ|f|, that one sample may hold,
    fewest_worth: float = 20.0  # unless it is less than so many times the mean of |f|.
    heavy_power: float = 0.27  # A tail is heavy if a rule's extreme holds N^-this of its sum,
    heavy_scatter: float = 0.32  # and the logarithms of the k extremes deviate by this much.


FITTED = Fitted()
