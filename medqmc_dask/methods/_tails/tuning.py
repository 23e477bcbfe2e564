"""The numbers of the search that rest on measurement. Lengths are in standard deviations."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The budget.
    most_share: float = 0.8  # The search's evaluations for each of a few final points.
    share_onset: float = 1650.0  # From so many final points on, that number falls
    share_decay: float = 0.32  # as this power of them.
    growth: float = 1.2  # Of each round over the one before.
    look_share: float = 0.2  # Of a round, for points with wide tails.
    first_look_share: float = 0.4  # The same in the first round, and while many regions are found.
    slope_share: float = 0.6  # The most of a round that goes to gradients.

    # Wide looks.
    first_scale: float = 3.0
    widest_scale: float = 4.0
    fewest_hits: float = 0.04  # A look with a smaller share of hits is followed by a wider one,
    most_hits: float = 0.35  # and one with a larger share by a narrower one.
    gathering_hits: float = 0.5  # The least share while many regions are being gathered.
    fewest_chances: float = 4.5  # The hits that the looks must expect of a region that matters.

    # Regions.
    step: float = 0.02  # Of a finite difference: large against the rounding of printed results.
    least_size: float = 14.0  # The effective points that a fit needs,
    size_a_coordinate: float = 0.15  # and so many more for each coordinate.
    size_without_slope: float = 0.6  # The same where no gradient shows the way.
    significance: float = 2.5  # The standard errors by which a feature must stand out of the noise.
    stray_weight: float = 40.0  # A hit that every region would weigh so many times its mass strays.
    hidden_weight: float = 1000.0  # The same for a region that the final points would miss.
    notable: float = 0.003  # The share of the whole mass from which a hit or a region matters.
    same_place: float = 0.6  # Regions whose means are nearer than this are one.
    negligible: float = 1e-4  # A region with less of the whole mass gets no more points.
    patience: float = 0.6  # What a region on its way keeps of its share in a round without a move.
    tight_margin: float = 1.15  # On a narrow scale, since points behind an edge are skewed.
    tight_scale: float = 0.4  # The least scale of a region's tight Gaussian,
    loose_scale: float = 1.0  # of its loose one along the drift,
    across_scale: float = 0.85  # and of that one in a single direction across the drift.

    # The final mixture.
    plain_share: float = 0.05  # The least share of plain points. No weight is above its inverse.
    unsure_plain_share: float = 0.25  # The same while some region has not been found.
    plain_hits: float = 30.0  # An event that the plain points hit so often has no hidden region.
    fitted_share: float = 0.7  # Of the shares, what follows the pilot's points. The rest is even.


TUNING = Tuning()
