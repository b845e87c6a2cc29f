"""The ratio of two contenders, and how well their paired samples settle it."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

#: A ratio is settled when its 95% interval reaches no further from it than this share.
TOLERANCE = 0.05
#: Student's t at 97.5%, for one to four degrees of freedom.
FIRST_QUANTILES = (12.706, 4.303, 3.182, 2.776)


def student_quantile(degrees: int) -> float:
    if degrees <= len(FIRST_QUANTILES):
        return FIRST_QUANTILES[degrees - 1]
    # Fisher's expansion, which is right to 0.1% from here on.
    z = statistics.NormalDist().inv_cdf(0.975)
    terms = [z, (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384]
    return sum(term / math.pow(degrees, power) for power, term in enumerate(terms))


@dataclass(frozen=True)
class Ratio:
    #: The geometric mean of the pairs' ratios.
    mean: float
    #: The 95% interval is from the mean divided by this to the mean times this.
    factor: float
    pairs: int

    @classmethod
    def of(cls, own: Sequence[float], other: Sequence[float]) -> Ratio:
        logs = [math.log(a / b) for a, b in zip(own, other, strict=True)]
        pairs = len(logs)
        margin = student_quantile(pairs - 1) * statistics.stdev(logs) / math.sqrt(pairs) if pairs > 1 else math.inf
        return cls(math.exp(statistics.fmean(logs)), math.exp(margin), pairs)

    @property
    def is_settled(self) -> bool:
        return self.factor <= 1 + TOLERANCE

    def __str__(self) -> str:
        interval = f"{self.mean / self.factor:.2f} to {self.mean * self.factor:.2f}"
        warning = "" if self.is_settled else f", wider than ±{TOLERANCE:.0%}"
        return f"{self.mean:.2f} ({interval}, {self.pairs} pairs{warning})"
