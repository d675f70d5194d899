"""The paper's objective: in each round, see the voltage that lies furthest from the reference."""

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.polling.objective import Objective, Ranking
from gridsense_env.polling.problem import Problem


class Deviation(Objective):
    own_ranking = Ranking("capture", "regrets")
    compiled = True

    def worth(self, problem: Problem, voltages: Floats, meters: Ints | None = None) -> Floats:
        return problem.deviations(voltages, meters)
