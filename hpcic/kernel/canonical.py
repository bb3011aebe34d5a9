"""The fast Swendsen-Wang sweep. `plain.canonical_step` defines what it must compute."""

import numpy as np

from hpcic.algorithms import CANONICAL
from hpcic.kernel import invaded
from hpcic.kernel.bulk import flatten, label_bulk
from hpcic.kernel.colours import draw_colours, flip, magnetisation
from hpcic.kernel.layout import Layout
from hpcic.kernel.masses import mass_moments, weigh_clusters
from hpcic.kernel.released_tuning import ReleasedTuning
from hpcic.kernel.sieve import settle
from hpcic.kernel.simd.bundle import Reals
from hpcic.kernel.simd.jit import entry_as_written
from hpcic.kernel.spins import NO_LABEL, Spins
from hpcic.kernel.stream import COARSE, Key, fill
from hpcic.kernel.sums import Couplings, count_satisfied, energy, fixed_couplings, sum_satisfied
from hpcic.kernel.tuning import Goal, Tuning, balance
from hpcic.kernel.update import Rows, Setting
from hpcic.kernel.weights import Weights, score_of_sure_bonds, weights_at
from hpcic.kernel.windings import rank_of
from hpcic.kernel.work import Work
from hpcic.kernel.wrap import join_seam, release


class Update:
    """Sweeps at a fixed beta, or at one that the chain finds, starting with invaded steps."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._opening = setting, invaded.Update(setting)
        layout, spins = setting.layout, setting.spins
        goal = Goal(
            steps=setting.tuning_steps,
            balance=balance(layout.packing.dimension, spins.q),
            fallback=invaded.rough_beta(setting, self._opening.couplings),
            ceiling=invaded.HIGHEST / (spins.factor * layout.weakest),
        )
        tuning = ReleasedTuning if setting.released_tuning else Tuning
        self._tuning = tuning(goal, setting.beta or 0.0)
        self._couplings = {1: self._opening.couplings}  # by their number of limbs
        self._weights: Weights | None = None

    @property
    def wrapping_loop(self) -> int:
        return self._opening.wrapping_loop

    def advance(self, first_step: int, steps: int) -> Rows:
        tuning, setting = self._tuning, self._setting
        steps = int(min(steps, tuning.end_of_round(first_step) - first_step))
        if tuning.is_invading(first_step):
            rows = _as_sweeps(self._opening.advance(first_step, steps))
            tuning.observe_invasion(first_step, rows["beta"])
        else:
            rows = self._sweep(first_step, steps, tuning.beta)
            if first_step < setting.tuning_steps:
                sure = score_of_sure_bonds(tuning.beta, setting.layout, setting.spins)
                curvature = float(rows["curvature"][-1])
                tuning.observe_sweeps(first_step, rows["rank"], rows["score"] - sure, curvature)
        return rows

    def compile(self, first_step: int) -> None:
        if self._tuning.is_invading(first_step):
            self._opening.compile(first_step)
        self._sweep(first_step, 0, self._tuning.beta or self._tuning.goal.fallback)

    def save(self) -> Reals:
        return self._tuning.save()

    def restore(self, numbers: Reals) -> None:
        self._tuning.restore(numbers)

    def _sweep(self, first_step: int, steps: int, beta: float) -> Rows:
        layout, work, spins = self._setting.layout, self._setting.work, self._setting.spins
        if self._weights is None or self._weights.beta != beta:
            self._weights = weights_at(beta, layout.values, spins)
        limbs = self._weights.first.limbs
        if limbs not in self._couplings:
            self._couplings[limbs] = fixed_couplings(layout, limbs)
        rows, key = np.zeros(steps, CANONICAL.row), self._setting.key
        model = layout, work, spins, self._couplings[limbs]
        canonical_steps(*model, key, first_step, self._weights, rows)
        return rows


def _as_sweeps(invasions: Rows) -> Rows:
    """The rows that stand for the invaded steps of a chain that tunes itself."""
    rows = np.zeros(len(invasions), CANONICAL.row)
    rows["beta"], rows["rank"] = invasions["beta_est"], -1
    for name in ("energy", "mass", "magnetisation"):
        rows[name] = invasions[name]
    return rows


@entry_as_written
def canonical_steps(
    layout: Layout,
    work: Work,
    spins: Spins,
    couplings: Couplings,
    key: Key,
    first_step: int,
    weights: Weights,
    rows: Rows,
) -> None:
    for n in range(len(rows)):
        step, row = first_step + n, rows[n]
        fill(key, step, COARSE, work.coarse, 0, layout.seam_end)
        draw_colours(layout, work, spins, key, step)
        settle(layout, work, spins, key, step, weights.beta)
        labels = label_bulk(layout, work, spins)
        loops, hooked = join_seam(layout, work, spins)
        release(work, hooked)
        flatten(work, labels)
        row.beta, row.rank = weights.beta, rank_of(layout.packing, work.loops, loops)
        row.occupied = count_satisfied(layout, work, work.below)
        row.score = sum_satisfied(layout, work, weights.first)
        row.curvature = -sum_satisfied(layout, work, weights.minus_second)
        count_satisfied(layout, work, layout.used)
        row.energy = energy(layout, work, spins, couplings)
        row.magnetisation = magnetisation(layout, work, spins)
        flip(layout, work, spins, NO_LABEL)
        weigh_clusters(layout, work, spins)
        row.mass, row.mass2, row.mass4 = mass_moments(work, labels)
