"""All that the environment needs of the physical world: blocks of meter voltages."""

from dataclasses import dataclass
from typing import Protocol

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.seeds import EpisodeSeeds


@dataclass(frozen=True, eq=False)
class Fault:
    """`ohms` more in a `line`, from the round `onset` on. `meters` index those beyond it."""

    onset: int
    meters: Ints
    line: str
    ohms: float


class Episode(Protocol):
    """The true voltages of one play from reset to truncation. No agent may see it."""

    @property
    def faults(self) -> tuple[Fault, ...]:
        """In the order in which they appear."""

    @property
    def start_time(self) -> float:
        """Of the first round, in seconds since the first day's midnight."""

    @property
    def mean_voltages(self) -> Floats | None:
        """Each meter's voltage at the mean injections, if that mean is constant."""

    def read(self, rounds: int) -> Floats:
        """The next rounds, at least one and at most `rounds`, as (rounds, meters) in pu.

        NaN marks a recorded meter that gave no value. The caller does not write to the result.
        """


class VoltageSource(Protocol):
    def episode(self, seeds: EpisodeSeeds) -> Episode: ...

    def n_episodes(self, stream: str) -> int | None:
        """How many different episodes a stream has, or None if there is no end to them."""


def read_rounds(episode: Episode, out: Floats) -> None:
    """Fill `out` with the next rounds of an episode."""
    done = 0
    while done < len(out):
        block = episode.read(min(len(out) - done, block_rounds(out.shape[1])))
        out[done : done + len(block)] = block
        done += len(block)


def block_rounds(n_values: int) -> int:
    """Rounds to solve at a time, given the values in each: enough to vectorise, few to store."""
    return 16 * min(max(2**16 // n_values, 1), 64)
