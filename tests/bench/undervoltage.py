"""A third objective, in which only low voltages count."""

from gridsense_env.polling.objective import Objective


class Undervoltage(Objective):
    def worth(self, problem, voltages, meters=None):
        return problem.limits[1] - voltages
