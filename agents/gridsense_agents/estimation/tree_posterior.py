"""The paper's estimate in O(n), with no eigenvectors.

W is orthogonal, so its estimate in the Fourier basis is exactly

    mean = P s,    width_i = √P_ii,    P = (βL + λI + diag(counts))⁻¹,

where s is each node's sum of readings y = v − v•. βL is the precision of a random walk from the
source that adds the variance t = r / β on each branch. So one pass up the tree gathers the evidence
below each node, and then, given its parent, a node is Gaussian:

    y_i = gain_i (y_parent + t_i evidence_i) + √(gain_i t_i) × standard normal.
"""

from dataclasses import dataclass

import numpy as np

from gridsense_agents.base import answers
from gridsense_agents.estimation.scales import scales_of
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.checks import number
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.grid.circuit import SOURCE
from gridsense_env.grid.model import FeederModel


class TreeRegression:
    """Each meter's count and sum of readings, under the prior V₀ = βΛ + λI.

    β is `smoothing` × g × max R_ii, and λ is `ridge` × g.
    """

    def __init__(self, problem: Problem, smoothing: float, ridge: float = 0.0) -> None:
        self.model = problem.require_feeder()
        g = scales_of(problem).noise_ratio
        longest = float(self.model.resistance.max() or self.model.tree.r.max())
        self.beta = number("smoothing", smoothing, 0, above=True) * g * longest
        self.ridge = number("ridge", ridge, 0) * g
        self.counts, self.sums = np.zeros(problem.n_meters), np.zeros(problem.n_meters)
        self.time, self.round_seconds = 0.0, problem.round_seconds  # of the last round that faded

    def add(self, readings: Readings, weight: float = 1.0) -> None:
        meters, voltages = answers(readings)
        self.counts[meters] += weight
        self.sums[meters] += weight * (voltages - self.model.no_load[meters])

    def fade_and_add(self, readings: Readings, discount: float) -> None:
        """A new round, which leaves earlier readings `discount` of their weight."""
        self.counts *= discount
        self.sums *= discount
        self.add(readings)
        self.time = readings["time"]

    def add_late(self, readings: Readings, discount: float) -> None:
        """With the weight that they would have had by now."""
        self.add(readings, discount ** max((self.time - readings["time"]) / self.round_seconds, 0))

    def posterior(self, counts: Floats | None = None) -> "Posterior":
        """With other `counts`, the widths are those that such readings would leave."""
        model, tree = self.model, self.model.tree
        steps = tree.r / self.beta
        counts = self.counts if counts is None else counts
        out = np.zeros((3, tree.n_nodes + 1))  # the root is node -1, the last
        _up(tree.order, tree.parent, steps, self.ridge, model.meter_nodes, counts, self.sums, out)
        gain = out[0, :SOURCE]
        return Posterior(model, gain, gain * steps, out[1, :SOURCE])


@dataclass(frozen=True, eq=False)
class Posterior:
    model: FeederModel
    gain: Floats
    step_variance: Floats  # of a node given its parent, in units of the noise's
    evidence: Floats

    def voltages(self) -> Floats:
        """Each meter's predicted voltage, v• + P s."""
        return self.model.no_load + self._at_meters(self.gain, self.step_variance * self.evidence)

    def widths(self) -> Floats:
        return np.sqrt(self._at_meters(self.gain**2, self.step_variance))

    def fluctuation(self, rng: np.random.Generator) -> Floats:
        """One draw from N(0, P) at the meters."""
        shocks = np.sqrt(self.step_variance) * rng.standard_normal(len(self.gain))
        return self._at_meters(self.gain, shocks)

    def log_det(self) -> float:
        """ln det(P⁻¹) − ln det(βL)."""
        return -float(np.log(self.gain).sum())

    def _at_meters(self, gain: Floats, added: Floats) -> Floats:
        tree, values = self.model.tree, np.zeros(len(gain) + 1)
        _down(tree.order, tree.parent, gain, added, values)
        return values[self.model.meter_nodes]


@lean_kernel
def _up(
    order: Ints,
    parent: Ints,
    steps: Floats,
    ridge: float,
    nodes: Ints,
    counts: Floats,
    sums: Floats,
    out: Floats,
) -> None:
    gain, evidence, precision = out[0], out[1], out[2]
    for node in range(len(precision)):
        precision[node] = ridge
    for meter, node in enumerate(nodes):
        precision[node] += counts[meter]
        evidence[node] += sums[meter]
    for node in order[::-1]:
        gain[node] = 1 / (1 + precision[node] * steps[node])
        precision[parent[node]] += gain[node] * precision[node]
        evidence[parent[node]] += gain[node] * evidence[node]


@lean_kernel
def _down(order: Ints, parent: Ints, gain: Floats, added: Floats, values: Floats) -> None:
    for node in order:
        values[node] = gain[node] * values[parent[node]] + added[node]
