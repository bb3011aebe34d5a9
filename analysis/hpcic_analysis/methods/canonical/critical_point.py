"""From the roots of the sizes to beta_c."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcic_analysis.findings import Line, SizeResult
from hpcic_analysis.methods.method import Conclusions, FitOptions, Sizes, columns_of
from hpcic_analysis.methods.power_law import line_of, poor_fit_warning, scatter, smooth_errors
from hpcic_analysis.physics import Physics
from hpcic_analysis.statistics import jackknife
from hpcic_analysis.statistics.estimate import Estimate
from hpcic_analysis.statistics.fits import fit_line, is_poor
from hpcic_analysis.statistics.limits import Correction, Limit, find_limit

# By dimension and colours: a little below the Binder cumulant at the root of one critical point, on
# tori up to twice as long as wide. Independent parts lower it, since their sum is nearer normal.
LEAST_BINDER = {(2, 1): 0.55, (2, 2): 0.55, (2, 3): 0.55, (2, 4): 0.55, (3, 1): 0.42, (3, 2): 0.32}


@dataclass(frozen=True)
class RootFit:
    """A root lies a(length) widths from beta_c, and a tends to a constant. No exponent enters."""

    physics: Physics
    length: np.ndarray
    width: np.ndarray
    roots: np.ndarray
    errors: np.ndarray
    smooth_errors: np.ndarray
    is_in_parts: bool  # the smallest of the tori
    correction: float | None  # the user's exponent

    def limit(self) -> Limit:
        ones = np.ones(len(self.roots))
        return find_limit([ones], self._corrections(), self.roots, self.errors, self.smooth_errors)

    def _corrections(self) -> list[Correction]:
        """The terms of a(length), times the width."""
        physics, width, chosen = self.physics, self.width, self.correction

        def falling(*exponents: float) -> list[np.ndarray]:
            return [width * self.length**-exponent for exponent in exponents]

        irregular = scatter(physics, width, self.length)
        if has_exact_roots(physics):
            return [Correction([width], usual=(0,))]
        if physics.is_planar_lattice:
            # The critical polynomial of a planar lattice converges very fast.
            fast = Correction(falling(chosen or 3), (0, 0.01, 0.1), rare=(1, 10), alarms=False)
            return [fast, irregular]
        if physics.dimension == 2 and not (physics.samples_disorder or self.is_in_parts):
            # R vanishes at any one critical point in the plane, so a constant marks several.
            constant = Correction([width], usual=(0,), rare=(0.03, 0.1, 0.3, 1, 3))
            shapes = falling(chosen) if chosen else falling(1, 2)
            leading = Correction(shapes, (0, 0.03, 0.1, 0.3), (1, 3, 10), rarity=0.1, alarms=False)
            return [constant, leading, irregular]
        constant = Correction([width], usual=(1,), rare=(10,))
        shapes = falling(chosen) if chosen else falling(0.75, 1, 1.5)
        leading = Correction(shapes, (0.03, 0.1, 0.3, 1), (3, 10), rarity=0.1, alarms=False)
        fast = Correction(falling(2, 3), (0.3, 1, 3), rare=(10, 30), rarity=0.1, alarms=False)
        return [constant, leading, fast, irregular]


def conclude(physics: Physics, sizes: Sizes, options: FitOptions, into: Conclusions) -> None:
    if not sizes.suffice("beta_c", 1 if physics.is_planar_lattice else 2, into):
        return
    fitted = sizes_to_fit(physics, sizes.usable, options)
    if (columns_of(fitted, "slope")[1] <= 0).any():
        into.reasons["beta_c"] = "R does not rise at every root; add `bunches`"
    elif has_exact_roots(physics):
        _average(fitted, root_fit(physics, fitted, options), into)
    else:
        _extrapolate(fitted, root_fit(physics, fitted, options), into)


def has_exact_roots(physics: Physics) -> bool:
    return physics.is_planar_lattice and physics.is_plane_ising


def is_in_parts(physics: Physics, size: SizeResult) -> bool:
    """Whether the Binder cumulant is too low for a torus that is critical as a whole."""
    least = LEAST_BINDER.get((physics.dimension, physics.colours))
    assert size.binder
    is_low = least and size.binder.value + 3 * size.binder.error < least
    return bool(is_low and not physics.samples_disorder)


def sizes_to_fit(
    physics: Physics, sizes: Sequence[SizeResult], options: FitOptions
) -> Sequence[SizeResult]:
    """Once weakly coupled parts act as one, the sizes where they did not say nothing of beta_c."""
    sizes = sizes[-(options.sizes or len(sizes)) :]
    if physics.is_planar_lattice or is_in_parts(physics, sizes[-1]):
        return sizes
    apart = [number for number, size in enumerate(sizes) if is_in_parts(physics, size)]
    return sizes[min(apart[-1] + 1, len(sizes) - 2) :] if apart else sizes


def critical_widths(sizes: Sequence[SizeResult]) -> np.ndarray:
    """How far in beta each size's transition is spread: 1 / slope, and the scatter of samples."""
    length, slope, _ = columns_of(sizes, "slope")
    if any(size.root_width is None for size in sizes):
        return 1 / slope
    logs = np.log(np.hypot(1 / slope, columns_of(sizes, "root_width")[1]))
    trend = np.polyfit(np.log(length), logs, min(len(sizes) - 1, 1))  # few samples are noisy
    return np.exp(np.polyval(trend, np.log(length)))


def root_fit(physics: Physics, sizes: Sequence[SizeResult], options: FitOptions) -> RootFit:
    length, roots, errors = columns_of(sizes, "beta_c")
    width = critical_widths(sizes)
    if len(sizes) > 1 and not (physics.samples_disorder or physics.is_planar_lattice):
        line = fit_line(width / width[0], roots, errors)
        if abs(line.coefficients[1]) > 3 * line.errors[1]:
            errors = _errors_about_line(sizes, line.coefficients[1] / width[0])
    smooth, in_parts = smooth_errors(sizes, errors, width), is_in_parts(physics, sizes[0])
    return RootFit(physics, length, width, roots, errors, smooth, in_parts, options.correction)


def _errors_about_line(sizes: Sequence[SizeResult], offset: float) -> np.ndarray:
    """The width has an error too, from the same steps. It counts as far as the line is steep."""
    errors = []
    for size in sizes:
        assert size.beta_c and size.beta_c.samples is not None
        assert size.slope and size.slope.samples is not None
        errors.append(jackknife.standard_error(size.beta_c.samples - offset / size.slope.samples))
    return np.array(errors)


def _average(sizes: Sequence[SizeResult], fit: RootFit, into: Conclusions) -> None:
    """For the Ising model on a planar lattice, whose root is the same at every size."""
    weights = (fit.smooth_errors.min() / fit.smooth_errors) ** 2
    weights /= weights.sum()
    value, error = float(weights @ fit.roots), math.sqrt(weights**2 @ fit.errors**2)
    chi2, dof = float((((fit.roots - value) / fit.smooth_errors) ** 2).sum()), len(sizes) - 1
    systematic = 0.0
    if is_poor(chi2, dof):
        systematic = error * math.sqrt(chi2 / dof - 1)
        into.warnings.append(
            f"poor fit of beta_c: the sizes disagree (chi2 = {chi2:.3g} for {dof} degrees of "
            "freedom), and the systematic error covers that; add `bunches`"
        )
    into.estimates["beta_c"] = Estimate(value, error, systematic)
    into.fits["beta_c"] = Line(tuple(size.L for size in sizes), value, 0.0, chi2, dof)


def _extrapolate(sizes: Sequence[SizeResult], fit: RootFit, into: Conclusions) -> None:
    limit = fit.limit()
    beta = limit.estimate
    if beta.value <= 0:
        into.reasons["beta_c"] = "the roots extrapolate to no positive beta; add larger `sizes`"
        return
    offset = (limit.fitted[-1] - beta.value) / fit.width[-1]
    into.estimates["beta_c"], into.fits["beta_c"] = beta, line_of(sizes, limit, beta.value, offset)
    if limit.is_poor:
        into.doubt("beta_c", poor_fit_warning("beta_c"))
