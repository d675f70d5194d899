"""Capacitors that switch, around the kernel: solve, let the first controls act, and solve again.

A bank's phases are legs of constant impedance, which inject what its closed steps add to the
circuit's matrix. So switching needs no new factorisation, and no code in the kernel.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gridsense_env.core.arrays import Bools, Complexes, Floats, Ints
from gridsense_env.grid.capacitors import Capacitor, next_steps
from gridsense_env.grid.circuit import Rounds
from gridsense_env.grid.packs import LANES

# From rounds to the meters' voltages, whether each is unsolved, and the voltages that are watched.
Attempt = Callable[[Rounds], tuple[Floats, Bools, Complexes]]


class Switching:
    """The banks' legs take the columns after the sites'. Their powers are in pu."""

    def __init__(self, capacitors: Sequence[Capacitor], attempt: Attempt) -> None:
        self._capacitors, self._attempt = capacitors, attempt
        self._start = np.array([one.closed for one in capacitors])

    def solve(self, rounds: Rounds) -> tuple[Floats, Bools]:
        """The meters' voltages, and whether each round is unsolved."""
        if rounds.memory is None:
            return self._settled(rounds, self._start)[:2]
        # Banks seldom switch, so rounds are solved ahead as if none did, and ever further ahead.
        memory, parts, done = rounds.memory, [], 0
        while done < len(rounds):
            closed, ahead = memory.get("closed", self._start), memory.get("ahead", 64 * LANES)
            window = rounds[done : done + ahead]
            each = np.tile(closed, (len(window), 1))
            voltages, unsolved, wanted = self._try(window, each, each < 0)
            calm = int(np.append((wanted != closed).any(axis=1), True).argmax())
            parts.append((voltages[:calm], unsolved[:calm]))
            done, memory["ahead"] = done + calm, min(2 * ahead, 64 * LANES)
            if calm < len(window):
                voltages, unsolved, each = self._settled(window[calm : calm + 1], closed)
                parts.append((voltages, unsolved))
                done, memory["ahead"], memory["closed"] = done + 1, LANES, each[0]
        voltages, unsolved = map(np.concatenate, zip(*parts, strict=True))
        return voltages, unsolved

    def _settled(self, rounds: Rounds, start: Ints) -> tuple[Floats, Bools, Ints]:
        """Each round on its own, from the same steps. Controls that hunt stop at a repeat."""
        closed, rows = np.tile(start, (len(rounds), 1)), np.arange(len(rounds))
        opened, seen = closed < 0, [closed.copy()]
        voltages, unsolved, wanted = self._try(rounds, closed, opened)
        while (is_new := np.all([(wanted != past[rows]).any(axis=1) for past in seen], 0)).any():
            rows, wanted = rows[is_new], wanted[is_new]
            opened[rows] |= wanted < closed[rows]
            closed[rows] = wanted
            seen.append(closed.copy())
            voltages[rows], unsolved[rows], wanted = self._try(rounds[rows], wanted, opened[rows])
        return voltages, unsolved, closed

    def _try(self, rounds: Rounds, closed: Ints, opened: Bools) -> tuple[Floats, Bools, Ints]:
        """Also the steps that are closed once the first controls have acted."""
        added = np.hstack([one.changes[closed[:, at]] for at, one in enumerate(self._capacitors)])
        p, q = np.hstack([rounds.p_mw, -added.real]), np.hstack([rounds.q_mvar, added.imag])
        voltages, unsolved, watched = self._attempt(replace(rounds, p_mw=p, q_mvar=q))
        hours = np.zeros(len(rounds)) if rounds.hours is None else rounds.hours
        wanted = next_steps(self._capacitors, watched, closed, opened, hours)
        return voltages, unsolved, np.where(unsolved[:, None], closed, wanted)
