"""How a canonical chain finds its own beta within its discarded steps.

Invaded cluster steps give a first value. Rounds of sweeps then move it by Newton steps towards
the root of R = [rank 2] - 2 [rank 0], whose slope is the covariance of R with the score. Only
+ - * / and square roots enter, in step order, so the result is the same on any machine and
wherever the chain is interrupted.
"""

import math
from dataclasses import dataclass, field

import numpy as np

# Ends of the stages, in 32nds of the discarded steps: invaded steps that are ignored, invaded
# steps that are averaged, many short rounds, two long ones. The rest equilibrates.
_STAGES = (2, *range(4, 17), 22, 30)


@dataclass
class Tuning:
    steps: int  # discarded
    beta: float = 0.0
    stride: float = 1.0  # the longest move, in widths of the critical region; signed as the last
    sums: np.ndarray = field(default_factory=lambda: np.zeros(5))

    def stage(self, step: int) -> tuple[int, float]:
        """The number of the stage that a step lies in, and the first step after it."""
        for number, share in enumerate(_STAGES):
            if step < self.steps * share // 32:
                return number, self.steps * share // 32
        return len(_STAGES), math.inf

    def is_invading(self, step: int) -> bool:
        return self.stage(step)[0] < 2

    def observe(self, step: int, rows: np.ndarray) -> None:
        """Take in rows that begin at `step` and lie within one stage."""
        number, end = self.stage(step)
        if number in (0, len(_STAGES)):
            return
        x = rows["beta"] if number == 1 else rows["score"]
        r = (rows["rank"] == 2) - 2.0 * (rows["rank"] == 0)
        terms = np.column_stack([np.ones(len(rows)), x, x * x, r, r * x])
        self.sums = np.add.accumulate(np.vstack([self.sums, terms]))[-1]
        if step + len(rows) == end:
            means = (self.sums[1:] / self.sums[0]).tolist()
            self.beta = means[0] if number == 1 else self._newton(*means)
            self.sums = np.zeros(5)

    def _newton(self, score: float, square: float, r: float, r_score: float) -> float:
        spread = math.sqrt(max(square - score * score, 0.0))
        direction = -1.0 if r > 0 else 1.0
        # Far from the root the rank never changes and gives no slope: lengthen the strides.
        lost = r in (1.0, -2.0) and direction * self.stride > 0
        self.stride = direction * (2 * abs(self.stride) if lost else 1.0)
        move = min(abs(self.stride) / spread if spread else math.inf, self.beta / 4)
        slope = r_score - r * score
        if not lost and slope > 0:
            move = min(move, abs(r) / slope)
        return self.beta + direction * move
