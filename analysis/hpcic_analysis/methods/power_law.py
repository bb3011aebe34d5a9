"""Critical exponents from how a quantity grows with size, where it grows as a power at all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpcic_analysis.findings import Line, SizeResult
from hpcic_analysis.methods.method import Conclusions, FitOptions, columns_of
from hpcic_analysis.physics import Physics
from hpcic_analysis.statistics.estimate import Estimate
from hpcic_analysis.statistics.fits import fit_line
from hpcic_analysis.statistics.limits import Correction, Limit, find_limit, smoothed

_MEANINGLESS = 0.25  # a systematic error of an exponent
_FAR_DRIFT = 0.1  # from the last local slope to the exponent
_VISIBLE_SPREAD = 0.03  # between samples of disorder, relative to their mean


@dataclass(frozen=True)
class PowerLaw:
    """A quantity that grows as length ** (power * exponent)."""

    exponent: str
    quantity: str
    power: int
    label: str  # of the quantity, in figures

    def logarithms(self, sizes: Sequence[SizeResult]) -> tuple[np.ndarray, ...]:
        """ln(length), ln(quantity) / power, its errors, and those without their noise."""
        length, value, error = columns_of(sizes, self.quantity)
        x, dy = np.log(length), error / value / abs(self.power)
        return x, np.log(value) / self.power, dy, smooth_errors(sizes, dy, np.ones(len(x)))

    def conclude(
        self,
        physics: Physics,
        sizes: Sequence[SizeResult],
        slow: Sequence[float],
        options: FitOptions,
        into: Conclusions,
    ) -> None:
        """`slow` are the exponents that a leading correction may have; none if none is expected."""
        if (columns_of(sizes, self.quantity)[1] <= 0).any():
            into.reasons[self.exponent] = f"{self.quantity} is not positive; add `bunches`"
            return
        x, y, dy, _ = self.logarithms(sizes)
        into.local_slopes[self.exponent] = slopes = tuple(
            Estimate(float((y[j] - y[i]) / (x[j] - x[i])), math.hypot(dy[i], dy[j]) / (x[j] - x[i]))
            for i, j in pairwise(range(len(x)))
        )
        fitted = sizes[-(options.sizes or len(sizes)) :]
        x, y, dy, smooth = self.logarithms(fitted)
        corrections = _corrections(
            physics, np.exp(x), 1 / abs(self.power), slow, options.correction
        )
        limit = find_limit([x, np.ones(len(x))], corrections, y, dy, smooth)
        found = limit.estimate
        into.fits[self.exponent] = line_of(fitted, limit, limit.coefficients[1], found.value)

        drift = found.value - slopes[-1].value
        if (found.systematic > _MEANINGLESS or found.value <= 0) and limit.is_poor:
            into.reasons[self.exponent] = "no power law: the local slopes do not settle"
        elif found.value - 2 * found.error > physics.dimension:
            into.reasons[self.exponent] = (
                f"no power law: the slope {found} exceeds the dimension, as only a crossover can; "
                "add larger `sizes`"
            )
        elif physics.samples_disorder and (growth := _growing_spread(sizes)):
            into.reasons[self.exponent] = f"no power law at these sizes: {growth}"
        else:
            into.estimates[self.exponent] = found
            if limit.is_poor:
                into.doubt(self.exponent, poor_fit_warning(self.exponent))
            if abs(drift) > _FAR_DRIFT + 3 * slopes[-1].error:
                into.doubt(
                    self.exponent,
                    f"drifting slopes: {self.exponent} lies {drift:+.2g} from the last of them, "
                    "so it rests on the form of the corrections; add larger `sizes`",
                )


def _growing_spread(sizes: Sequence[SizeResult]) -> str:
    """Under a power law, the samples' distribution only changes its scale with size.

    The mass tells that for both exponents: a sample's slope is too noisy.
    """
    length, value, error = columns_of(sizes, "mass")
    samples = np.array([size._samples for size in sizes])
    blocks = np.array([size.blocks for size in sizes])
    spread = np.maximum(error * np.sqrt(samples) / value, 1e-12)
    trend = fit_line(np.log(length), np.log(spread), (2.0 * (blocks - 1)) ** -0.5)
    # Disorder that is relevant makes the spread creep up to its limit: that is no fault.
    if spread[-1] < _VISIBLE_SPREAD or trend.coefficients[1] < 0.15 + 3 * trend.errors[1]:
        return ""
    return (
        f"the spread of the mass between samples grows with size, "
        f"from {spread[0]:.1%} to {spread[-1]:.1%}"
    )


def smooth_errors(sizes: Sequence[SizeResult], errors: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """For weights: in that unit, the error of one step or sample varies slowly with the size."""
    effort = np.array([size._samples if size._samples > 1 else size.steps for size in sizes])
    logs, blocks = np.array([(math.log(size.length), size.blocks) for size in sizes]).T
    return smoothed(errors, unit / np.sqrt(effort), logs, blocks)


def line_of(sizes: Sequence[SizeResult], limit: Limit, intercept: float, slope: float) -> Line:
    listed = tuple(size.L for size in sizes)
    return Line(listed, float(intercept), float(slope), limit.chi2, limit.dof)


def poor_fit_warning(name: str) -> str:
    return (
        f"poor fit of {name}: the sizes do not follow the fitted form. The systematic error covers "
        "their scatter, but may be too small; add larger `sizes`, or leave out the smallest with "
        "--fit-sizes"
    )


def scatter(physics: Physics, unit: np.ndarray, length: np.ndarray) -> Correction:
    """Each approximant is another graph, so these scatter about any smooth form."""
    usual = (0, 0.01, 0.05) if physics.is_approximant else (0,)
    rare = (0.2, 1, 3, 10, 30, 100) if physics.is_approximant else (0.1, 0.3, 1, 3, 10, 30, 100)
    return Correction([unit / length], usual, rare, is_scatter=True)


def _corrections(
    physics: Physics, length: np.ndarray, unit: float, slow: Sequence[float], chosen: float | None
) -> list[Correction]:
    """Of the quantity's logarithm, which `unit` turns into what is fitted."""

    def falling(*exponents: float) -> list[np.ndarray]:
        return [unit * length**-exponent for exponent in exponents]

    if chosen or slow:
        # In space, lengths are short and a faster correction has a larger amplitude.
        start = 4 if physics.dimension == 3 else 1
        exponents = [chosen] if chosen else slow
        shapes = [start ** (omega - 0.5) * falling(omega)[0] for omega in exponents]
        leading = Correction(shapes, (0.03, 0.1, 0.3), rare=(1, 3, 10), rarity=0.03, alarms=False)
    else:
        leading = Correction(falling(1), (0,), rare=(0.1, 0.3, 1, 3), rarity=0.05, alarms=False)
    # The analytic background, and on very small tori whatever follows it.
    fast = Correction(falling(2), (0.1, 0.3, 1), rare=(3, 10, 30), rarity=0.03, alarms=False)
    tiny = Correction(falling(4), usual=(1,), rare=(10, 100), rarity=0.1, alarms=False)
    return [leading, fast, tiny, scatter(physics, np.full(len(length), unit), length)]
