"""A recording while it is read."""

from dataclasses import dataclass

from gridsense_env.recordings.meters import BusFinder
from gridsense_env.recordings.options import Options
from gridsense_env.recordings.units import Quantity
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.rows import AnyTable


@dataclass(frozen=True)
class Export:
    table: AnyTable
    options: Options  # with what the file itself states
    quantity: Quantity  # that is wanted of it
    finder: BusFinder | None  # None without a feeder
    faults: Faults

    def is_meter(self, name: str) -> bool:
        """Whether the feeder or the meter map knows the name."""
        return self.finder is not None and self.finder.knows(name)

    def is_bus(self, name: str) -> bool:
        """Whether the name is the feeder's own, so that its words say nothing of a reading."""
        return self.options.meter_map is None and self.is_meter(name)
