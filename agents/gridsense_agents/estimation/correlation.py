"""How meters move together: the C of `voltage_prior`, from the history and from the feeder.

C has a unit diagonal. One part is the history's leading patterns, such as a shared sky or a moving
source. The rest is the physics: the correlation of R Σ Rᵀ, with Σ the variances of the injections.
"""

from dataclasses import dataclass, field

import numpy as np

from gridsense_agents.base import once_a_problem
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_env import Problem, sub_gaussian_parameters
from gridsense_env.core.arrays import Floats, Ints

INDEPENDENT = 1e-3  # the share of each meter's variance that no other meter explains
ALONE = 0.98  # the weight of the patterns where there is no feeder
MOST_KEPT = 2**23  # correlations, or 64 MB: all rows of up to 2,896 meters
FEW_METERS = 256  # whose rows are all made at once


class Correlation:
    """Rows of C on demand, in O(n) each.

    `empirical` is the weight of the history's patterns against the feeder. The strongest pattern
    gets more, the further it stands out: what all meters share need not come from their loads.
    """

    def __init__(self, problem: Problem, empirical: float, first_model: bool = False) -> None:
        self.model, patterns = problem.feeder, fit_prior(problem, first_model).patterns
        weights = np.full(len(patterns), empirical)
        if not first_model and self.model is None:
            weights[:] = ALONE
        elif not first_model and len(patterns) > 1:
            second, first = (patterns[-2:] ** 2).sum(axis=1) + 1e-12
            weights[-1] **= second / first
        self.patterns = np.sqrt(weights * (1 - INDEPENDENT))[:, None] * patterns
        unexplained = 1 - (self.patterns**2).sum(axis=0)
        self.independent = unexplained
        if self.model is not None:
            widths, spread = _fluctuations(problem)
            physical = np.where(spread > 0, np.maximum(unexplained - INDEPENDENT, 0), 0)
            self.variances = widths**2
            self.weights = np.sqrt(physical) / np.where(spread > 0, spread, 1)
            self.independent = unexplained - physical

    def rows(self, meters: Ints) -> Floats:
        """C[meters], of shape (*meters.shape, n)."""
        flat = meters.ravel()
        units = np.zeros((len(flat), len(self.independent)))
        units[np.arange(len(flat)), flat] = 1
        rows = self.patterns[:, flat].T @ self.patterns + units * self.independent
        if self.model is not None and (exact := self.model.sensitivity) is not None:
            covariance = exact.rise(self.variances * exact.rows(flat))
            rows += self.weights[flat, None] * covariance * self.weights
        elif self.model is not None:
            rise = self.model.tree.voltage_rise
            covariance = rise(self.variances * rise(self.model.from_meters(units * self.weights)))
            rows += self.model.at_meters(covariance) * self.weights
        return np.asarray(rows.reshape(*meters.shape, -1))


@dataclass(frozen=True, eq=False)
class KeptRows:
    """C never changes, so the latest rows serve every episode of a problem."""

    correlation: Correlation
    table: Floats | None  # all rows, of a small feeder
    kept: dict[int, Floats] = field(default_factory=dict)

    def rows(self, meters: Ints) -> Floats:
        """A new array of shape (*meters.shape, n). The index n, for no poll, gets some row."""
        if self.table is not None:
            return self.table.take(meters, axis=0, mode="clip")
        n = len(self.correlation.independent)
        rows = [self._row(min(meter, n - 1)) for meter in meters.ravel().tolist()]
        return np.array(rows).reshape(*meters.shape, n)

    def row(self, meter: int) -> Floats:
        return (self._row(meter) if self.table is None else self.table[meter]).copy()

    def _row(self, meter: int) -> Floats:
        row = self.kept.pop(meter, None)
        if row is None:
            # One at a time, so that its rounding does not depend on what was asked with it.
            row = self.correlation.rows(np.array([meter]))[0]
            if self.kept and (len(self.kept) + 1) * len(row) > MOST_KEPT:
                self.kept.pop(next(iter(self.kept)), None)
        self.kept[meter] = row
        return row


@once_a_problem
def correlation_of(problem: Problem, empirical: float, first_model: bool) -> KeptRows:
    correlation, n = Correlation(problem, empirical, first_model), problem.n_meters
    return KeptRows(correlation, correlation.rows(np.arange(n)) if n <= FEW_METERS else None)


@once_a_problem
def _fluctuations(problem: Problem) -> tuple[Floats, Floats]:
    """The width of each node's injection, and the spread that they give each meter's voltage."""
    model, widths = problem.require_feeder(), problem.injections.fluctuation
    # Any node may surprise a little, and so R Σ Rᵀ has full rank.
    widths = np.hypot(widths, 0.05 * widths.mean() or 1.0)
    if model.sensitivity is not None:
        return widths, model.sensitivity.spread(widths**2)
    return widths, 2 * sub_gaussian_parameters(model, widths)
