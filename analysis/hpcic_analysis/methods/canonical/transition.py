"""Whether a transition is first-order, and its latent heat.

At a first-order transition the slope of R grows as the volume, and steps that wrap in only some
directions die out, since they need an interface. At a continuous one the slope grows with y_t < d,
and those steps keep their share. A weak first-order transition looks continuous up to its
correlation length, so there is a band of effective exponents that decides nothing.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpcic_analysis.findings import SizeResult
from hpcic_analysis.methods.method import Conclusions, FitOptions, columns_of
from hpcic_analysis.methods.power_law import scatter, smooth_errors
from hpcic_analysis.physics import Physics
from hpcic_analysis.statistics.estimate import Estimate
from hpcic_analysis.statistics.limits import Correction, find_limit

# That band, by dimension. In the plane no continuous transition has y_t above 3/2.
_UNDECIDED = {2: (1.3, 1.6), 3: (1.8, 2.4)}
_STEEP = 1.8
_SHARP = 0.04  # an error of that exponent
_LEAST_LENGTH = {2: 12, 3: 8}  # of the largest size, before a transition is called continuous


def classify(physics: Physics, sizes: Sequence[SizeResult], into: Conclusions) -> None:
    """For q > 2."""
    pairs = [pair for size in sizes[::-1] if (pair := _pair_up_to(size, sizes))]
    if not pairs:
        into.notes.append(
            "the order of the transition needs two `sizes` with errors, 1.4 times apart or more"
        )
        return
    # The largest pair with a sharp exponent decides, unless a larger one speaks against it.
    exponents = [_growth(pair, "slope") for pair in pairs]
    chosen = next((n for n, y_t in enumerate(exponents) if y_t.error < _SHARP), 0)
    pair, y_t, partial = (
        pairs[chosen],
        exponents[chosen],
        _growth(pairs[chosen], "partial_wrapping"),
    )
    low, high = _UNDECIDED[physics.dimension]
    larger = exponents[:chosen]
    is_high = _least(y_t) > high and all(_most(other) > high for other in larger)
    is_low = _most(y_t) < low and all(_least(other) < low for other in larger)
    if is_high and (objection := _objection(physics, exponents[chosen:])):
        into.notes.append(f"the slope of R grows as at a first-order transition, but {objection}")
    elif is_high and _most(partial) < 0:
        into.transition = "first-order"
    elif is_low and pair[1].length >= _LEAST_LENGTH[physics.dimension]:
        into.transition = "continuous"
    verdict = {
        "first-order": "the transition is first-order",
        "continuous": "the transition is continuous",
        "undecided": "these sizes cannot tell the order of the transition",
    }[into.transition]
    into.notes.append(
        f"{verdict}: from L = {pair[0].L} to {pair[1].L} the slope of R grows with the exponent "
        f"{y_t}; continuous is below {low}, and first-order above {high}"
    )


def _objection(physics: Physics, exponents: Sequence[Estimate]) -> str:
    """A crossover between two critical points can steepen the slope for a while, too."""
    if physics.dimension == 3:
        return ""
    if physics.samples_disorder:
        return "in the plane disorder rounds that on larger tori (Aizenman and Wehr)"
    if physics.colours <= 4 and (len(exponents) < 2 or min(map(_least, exponents[:2])) < _STEEP):
        return f"with q up to 4 in the plane that takes two pairs of sizes above {_STEEP}"
    return ""


def _least(estimate: Estimate) -> float:
    return estimate.value - 2 * estimate.error


def _most(estimate: Estimate) -> float:
    return estimate.value + 2 * estimate.error


def _pair_up_to(size: SizeResult, sizes: Sequence[SizeResult]) -> tuple[SizeResult, ...]:
    """With the size of about half its length, if any: nearer ones would give a noisy exponent."""
    smaller = [other for other in sizes if other.length <= size.length / 1.4]
    if not smaller:
        return ()
    return min(smaller, key=lambda other: abs(other.length - size.length / 2)), size


def _growth(pair: Sequence[SizeResult], name: str) -> Estimate:
    length, value, error = columns_of(pair, name)
    if (value <= 0).any():
        return Estimate(0.0, math.inf)
    span = math.log(length[1] / length[0])
    return Estimate(math.log(value[1] / value[0]) / span, float(np.hypot(*error / value)) / span)


def latent_heat(
    physics: Physics, sizes: Sequence[SizeResult], options: FitOptions, into: Conclusions
) -> None:
    """The limit of the energy gap between steps that wrap nowhere and steps that wrap everywhere.

    It falls as a power below the correlation length, and then settles exponentially.
    """
    sizes = [size for size in sizes if size.energy_gap][-(options.sizes or len(sizes)) :]
    if len(sizes) < 3:
        into.reasons["latent_heat"] = "needs 3 sizes whose chains visit both phases; add `sizes`"
        return
    length, gap, errors = columns_of(sizes, "energy_gap")
    ones, relative = np.ones(len(sizes)), length / length[-1]
    powers = [relative**-power for power in (0.5, 0.75, 1, 1.5, 2)]
    settling = [np.exp(-rate * relative) / np.sqrt(relative) for rate in (0.5, 1, 2, 4, 8)]
    corrections = [
        Correction([gap[-1] * shape for shape in powers + settling], usual=(0.03, 0.1, 0.3, 1)),
        Correction([gap[-1] * length**-power for power in (1, 2)], usual=(0.1, 0.3, 1), rare=(10,)),
        scatter(physics, gap[-1] * ones, length),
    ]
    found = find_limit(
        [ones], corrections, gap, errors, smooth_errors(sizes, errors, ones)
    ).estimate
    if found.value > found.error:
        into.estimates["latent_heat"] = found
    else:
        into.reasons["latent_heat"] = "the energy gap has not begun to settle; add larger `sizes`"
