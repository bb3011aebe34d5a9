"""From the invaded estimates of the sizes to beta_c and y_h."""

import math
from collections.abc import Sequence

import numpy as np

from hpcic_analysis.findings import Line, SizeResult
from hpcic_analysis.methods import doubts
from hpcic_analysis.methods.method import (
    Conclusions,
    FitOptions,
    Sizes,
    columns_of,
    order_for_few_colours,
)
from hpcic_analysis.methods.power_law import PowerLaw, poor_fit_warning, scatter, smooth_errors
from hpcic_analysis.physics import Physics
from hpcic_analysis.statistics import jackknife
from hpcic_analysis.statistics.estimate import Estimate
from hpcic_analysis.statistics.fits import fit_line
from hpcic_analysis.statistics.limits import Correction, find_limit

MASS = PowerLaw("y_h", "mass", power=1, label="wrapping mass")
_CORRECTIONS = (0.5,)  # the width of beta_est falls about so, and with it what that width brings
_POWERS = (0.5, 0.63, 0.8, 1, 1.25, 1.6, 2)  # by which beta_est may approach beta_c
_ONE_SIDED = 0.9  # a share of the steps that wrap in one direction; twice too long does no harm
_LEAST_Y_H = {2: 1.75, 3: 2.25}  # by dimension; every known critical cluster is well above
_LEAST_LENGTH = 4
_HOPELESS = 8  # a torus that should be so many times longer is a chain: it shows no transition


def conclude(physics: Physics, sizes: Sizes, options: FitOptions) -> Conclusions:
    found = Conclusions()
    if sizes.suffice("beta_c", 3, found):
        if physics.is_plane_ising or options.exponent:
            extrapolate_lines(sizes.usable, options, found)
        else:
            _extrapolate_any_power(physics, sizes.usable, options, found)
    if sizes.suffice("y_h", 3, found):
        MASS.conclude(physics, sizes.usable, _CORRECTIONS, options, found)
    if physics.colours <= 2:
        found.transition = order_for_few_colours(physics, found)
    else:
        found.notes.append('invaded clusters do not tell the order of a transition; "sw" does')
        is_rounded = physics.samples_disorder and physics.dimension == 2
        if physics.pure_class is None and not is_rounded:
            found.withhold("y_h", 'the transition may be first-order; algorithm = "sw" tells')
            found.warnings.append(
                "the transition may be first-order, and invaded clusters then overshoot it by more "
                f'than their error; {doubts.ANOTHER_MODEL} algorithm = "sw"'
            )
    _doubt(physics, found)
    return found


def extrapolate_lines(sizes: Sequence[SizeResult], options: FitOptions, into: Conclusions) -> None:
    """Redner and Baake's recipe: midway between the intercepts of the mean and of the median.

    Half their distance is the systematic error, unless the scatter about the lines implies more.
    """
    sizes, exponent = _largest(sizes, options), options.exponent or 1.0
    mean, median = (_line(sizes, name, exponent, into) for name in ("beta_mean", "beta_median"))
    length, values, errors = _midpoints(sizes)
    middle = fit_line(length**-exponent, values, errors)
    systematic = max(abs(mean.intercept - median.intercept) / 2, middle.misfit[0])
    beta = Estimate(float(middle.coefficients[0]), float(middle.errors[0]), float(systematic))
    _accept(beta, middle.is_poor, into)
    if length[0] < _LEAST_LENGTH:
        into.warnings.append(
            f"the lines begin at L = {sizes[0].L}, under {_LEAST_LENGTH} sites across, where the "
            "estimates are still curved; add larger `sizes`"
        )


def _extrapolate_any_power(
    physics: Physics, sizes: Sequence[SizeResult], options: FitOptions, into: Conclusions
) -> None:
    """The median's limit. The power by which it converges is unknown here, and it may have two.

    The mean is no guide: for q > 2 its long tail makes it rise at first, and then fall very slowly.
    That tail drags the median too, so the gap between the two is a further correction.
    """
    for name in ("beta_mean", "beta_median"):
        _line(_largest(sizes, options), name, 1.0, into)
    sizes = sizes[-(options.sizes or len(sizes)) :]
    length, values, errors = columns_of(sizes, "beta_median")
    scale, ones = values[-1], np.ones(len(sizes))
    corrections = [
        Correction(
            [scale * length**-power for power in _POWERS], usual=(0.1, 0.3, 1), rare=(3, 10)
        ),
        Correction(
            [scale * length**-power for power in (1.5, 2, 3)], usual=(0.3, 1, 3), rare=(30,)
        ),
        Correction([columns_of(sizes, "beta_mean")[1] - values], usual=(0.15,)),
        scatter(physics, 0.1 * scale * ones, length),
    ]
    limit = find_limit([ones], corrections, values, errors, smooth_errors(sizes, errors, ones))
    _accept(limit.estimate, limit.is_poor, into)


def _largest(sizes: Sequence[SizeResult], options: FitOptions) -> Sequence[SizeResult]:
    """By default the larger half, and at least three."""
    return sizes[-(options.sizes or max(3, len(sizes) // 2)) :]


def _line(sizes: Sequence[SizeResult], name: str, exponent: float, into: Conclusions) -> Line:
    length, values, errors = columns_of(sizes, name)
    found = fit_line(length**-exponent, values, errors)
    intercept, slope = found.coefficients.tolist()
    listed = tuple(size.L for size in sizes)
    return into.fits.setdefault(name, Line(listed, intercept, slope, found.chi2, found.dof))


def _midpoints(sizes: Sequence[SizeResult]) -> tuple[np.ndarray, ...]:
    """Mean and median come from the same steps, so their midpoint is jackknifed as one quantity."""
    rows = []
    for size in sizes:
        mean, median = size.beta_mean, size.beta_median
        assert mean and median and mean.samples is not None and median.samples is not None
        error = jackknife.standard_error((mean.samples + median.samples) / 2)
        rows.append((size.length, (mean.value + median.value) / 2, error))
    return tuple(np.array(rows).T)


def _accept(beta: Estimate, is_poor: bool, into: Conclusions) -> None:
    if beta.value <= 0 or not math.isfinite(beta.error):
        into.reasons["beta_c"] = "the sizes extrapolate to no positive beta; add larger `sizes`"
        return
    into.estimates["beta_c"] = beta
    if is_poor:
        into.doubt("beta_c", poor_fit_warning("beta_c"))


def _doubt(physics: Physics, into: Conclusions) -> None:
    """The step stops at the first wrap. That marks the transition only if all of the torus is
    near it by then: not where one direction, or one strong region, wraps early."""
    y_h = into.estimates.get("y_h")
    is_thin = y_h and y_h.value + 2 * y_h.error < _LEAST_Y_H[physics.dimension]
    if is_thin or "no power law" in into.reasons.get("y_h", ""):
        how = f"grows with the exponent {y_h}, unlike" if y_h else "follows no power law, unlike"
        cause = (
            f"the wrapping mass {how} a critical cluster's, so the first wrap marks the strongest "
            f'region and not the transition; {doubts.ANOTHER_MODEL} algorithm = "sw"'
        )
        into.warnings.append(cause)
        into.withhold("beta_c", cause)
    wrapping = physics.wrapping
    if wrapping and wrapping.share >= _ONE_SIDED and not (wrapping.shape and wrapping.stretch <= 2):
        cause = doubts.anisotropy(physics)
        into.warnings.append(f"{cause}. The first wrap then comes too early")
        # With layered disorder the anisotropy grows with size, and no extrapolation holds.
        if wrapping.stretch >= _HOPELESS or physics.samples_disorder:
            for name in ("beta_c", "y_h"):
                into.withhold(name, cause)
    if "beta_c" in into.estimates:
        doubts.doubt_exponents(physics, into)
