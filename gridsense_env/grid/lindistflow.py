"""The paper's linear power flow, v = v• + R p + X q."""

from dataclasses import dataclass

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.grid.circuit import PowerFlow, Rounds
from gridsense_env.grid.tree import Tree, at_nodes, onto_nodes


@dataclass(frozen=True, eq=False)
class LinDistFlow(PowerFlow):
    tree: Tree
    base_mva: float
    site_nodes: Ints
    meter_nodes: Ints
    no_load: Floats

    def solve(self, rounds: Rounds) -> Floats:
        powers = rounds.p_mw, rounds.q_mvar
        p, q = (onto_nodes(power, self.site_nodes, self.tree.n_nodes) for power in powers)
        return (
            self.no_load + at_nodes(self.tree.voltage_rise(p, q), self.meter_nodes) / self.base_mva
        )
