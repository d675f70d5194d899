"""The rules of a round, compiled: answers, reward and observation, for one env or for many.

A round has three steps. `_send` decides which polls are answered, and leaves them in `polled` and
`truths`. `_receive` turns the answers that arrive into readings. `_write` makes the observation.
"""

import math

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ints, Observation
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.core.units import DAY
from gridsense_env.polling.constraints import CONCENTRATOR, DOWN_FROM, DOWN_UNTIL, Constraints

DEVIATION_SCALE = 0.05  # pu
DEVIATION_CLIP = 5.0
FRESHNESS_DECAY = 0.9
FRESHNESS_FLOOR = 1e-30  # not 0, which means "never answered"; not subnormal, which is slow

# Columns of an env's row of counters. Its block holds the rounds from BLOCK_START to BLOCK_END.
# SPENT counts the episode's polls, and SWITCHED the meters that were new in the last round.
ROUND, BLOCK_START, BLOCK_END, PLAYED_ROW, KEY, START_MILLISECONDS, SPENT, SWITCHED = range(8)
# Rows of an env's memory of its meters. The last is the round of each one's latest poll, from 1.
DEVIATION, FRESHNESS, POLLED = range(3)
REFERENCE, DROPOUT = range(2)  # rows of `meters`
METER_NOISE, ROUND_SECONDS, HORIZON = range(3)  # values of `settings`


@lean_kernel
def play_round(
    blocks: Floats,
    counters: Ints,
    memories: Floats,
    polled: Ints,
    truths: Floats,
    meters: Floats,
    settings: Floats,
    constraints: Constraints | None,
    indices: Ints,
    voltages: Floats,
    answered: Bools,
    observation: Observation,
) -> float:
    """Poll `indices` in the first env, and return the largest deviation that answered.

    The last four arrays become the readings that arrive, and the observation. The env's block must
    hold the round. An index out of range raises, with nothing changed.
    """
    _check_range(indices, meters.shape[1], constraints)
    counter, memory = counters[0], memories[0]
    state = counter, memory, polled[0], truths[0], meters
    largest = _send(0, *state, constraints, blocks[0], indices)
    _receive(0, *state, constraints, settings, indices, voltages, answered)
    observe_env(counter, memory, settings, constraints, observation)
    return largest


@lean_kernel
def play_rounds(
    envs: Ints,
    blocks: Floats,
    counters: Ints,
    memories: Floats,
    polled: Ints,
    truths: Floats,
    meters: Floats,
    settings: Floats,
    constraints: Constraints | None,
    indices: Ints,
    voltages: Floats,
    answered: Bools,
    observations: Observation,
    largest: Floats,
    times: Floats,
) -> None:
    """The same in each of `envs`. Each array has a row an env, and `times` are the readings'."""
    n_meters, round_seconds = meters.shape[1], settings[ROUND_SECONDS]
    for env in range(len(indices)):
        _check_range(indices[env], n_meters, constraints)
    for env in envs:  # only to warm the cache: in a tight loop, the waits for memory overlap
        truth = blocks[env, counters[env, ROUND] - counters[env, BLOCK_START]]
        for slot, meter in enumerate(indices[env]):
            voltages[env, slot] = truth[min(meter, n_meters - 1)]
    delay = 0 if constraints is None else constraints.delay
    last_time, clock = math.nan, (0.0, 0.0)
    for env in envs:
        counter, memory = counters[env], memories[env]
        state = counter, memory, polled[env], truths[env], meters
        times[env] = _time(counter, round_seconds) - delay * round_seconds
        largest[env] = _send(env, *state, constraints, blocks[env], indices[env])
        _receive(env, *state, constraints, settings, indices[env], voltages[env], answered[env])
        time = _time(counter, round_seconds)
        if time != last_time:  # envs mostly keep in step
            last_time, clock = time, _clock(time)
        _write(memory, clock, counter[ROUND] / settings[HORIZON], observations[env])
        _write_constraints(counter, memory, constraints, observations[env])


@lean_kernel
def _check_range(indices: Ints, n_meters: int, constraints: Constraints | None) -> None:
    n_indices = n_meters if constraints is None else n_meters + (constraints.quota > 0)
    for meter in indices:
        if not 0 <= meter < n_indices:
            raise IndexError


@lean_kernel
def _send(
    env: int,
    counter: Ints,
    memory: Floats,
    polled: Ints,
    truths: Floats,
    meters: Floats,
    constraints: Constraints | None,
    block: Floats,
    indices: Ints,
) -> float:
    now, n_meters, largest = counter[ROUND], meters.shape[1], 0.0
    counter[PLAYED_ROW] = now - counter[BLOCK_START]
    if constraints is not None:
        counter[SWITCHED] = 0
        constraints.carried.fill(0)
    for slot, meter in enumerate(indices):
        polled[slot], truths[slot] = meter, math.nan
        if meter == n_meters or memory[POLLED, meter] > now:  # no poll, or a repeated one
            continue
        was_polled, memory[POLLED, meter] = memory[POLLED, meter] == now, now + 1
        if constraints is not None:
            counter[SWITCHED] += not was_polled  # before the first round, every meter was
            if not _gets_through(env, counter, constraints, meter):
                continue
        dropout = meters[DROPOUT, meter]
        if dropout > 0 and _uniform(counter[KEY], 3 * (now * n_meters + meter)) < dropout:
            continue
        truths[slot] = block[counter[PLAYED_ROW], meter]
        if not math.isnan(truths[slot]):
            largest = max(largest, abs(truths[slot] - meters[REFERENCE, meter]))
    counter[ROUND] += 1
    return largest


@lean_kernel
def _gets_through(env: int, counter: Ints, constraints: Constraints, meter: int) -> bool:
    """Count a poll against the quota and its concentrator, and say whether both allow it."""
    concentrator, outages = constraints.concentrators[meter], constraints.outages[env]
    counter[SPENT] += 1
    constraints.carried[concentrator] += 1
    for outage in range(len(outages)):
        is_now = outages[outage, DOWN_FROM] <= counter[ROUND] < outages[outage, DOWN_UNTIL]
        if is_now and outages[outage, CONCENTRATOR] == concentrator:
            return False
    is_full = constraints.carried[concentrator] > constraints.capacity
    return not (is_full or 0 < constraints.quota < counter[SPENT])


@lean_kernel
def _receive(
    env: int,
    counter: Ints,
    memory: Floats,
    polled: Ints,
    truths: Floats,
    meters: Floats,
    constraints: Constraints | None,
    settings: Floats,
    indices: Ints,
    voltages: Floats,
    answered: Bools,
) -> None:
    now, n_meters, noise = counter[ROUND] - 1, meters.shape[1], settings[METER_NOISE]
    delay = 0 if constraints is None else constraints.delay
    freshness = 1.0 if constraints is None else freshness_at(delay)
    age_memory(memory)
    for slot in range(len(indices)):
        meter, voltage = polled[slot], truths[slot]
        if constraints is not None and delay:  # take the oldest answer, and leave the newest
            at = env, now % delay, slot
            meter, constraints.late_meters[at] = constraints.late_meters[at], meter
            voltage, constraints.late_truths[at] = constraints.late_truths[at], voltage
        reference = meters[REFERENCE, min(meter, n_meters - 1)]
        indices[slot], voltages[slot], answered[slot] = meter, reference, not math.isnan(voltage)
        if answered[slot]:
            draw = 3 * ((now - delay) * n_meters + meter) + 1
            voltages[slot] = voltage + (noise * _normal(counter[KEY], draw) if noise > 0 else 0.0)
            remember(memory, meter, voltages[slot] - reference, freshness)


@lean_kernel
def freshness_at(age: int) -> float:
    return float(max(FRESHNESS_DECAY ** float(age), FRESHNESS_FLOOR))


@lean_kernel
def age_memory(memory: Floats) -> None:
    freshness = memory[FRESHNESS]
    for meter in range(len(freshness)):
        decayed = freshness[meter] * FRESHNESS_DECAY
        freshness[meter] = max(decayed, FRESHNESS_FLOOR) if decayed > 0 else 0.0


@lean_kernel
def remember(memory: Floats, meter: int, deviation: float, freshness: float) -> None:
    memory[DEVIATION, meter] = min(
        max(deviation / DEVIATION_SCALE, -DEVIATION_CLIP), DEVIATION_CLIP
    )
    memory[FRESHNESS, meter] = freshness


@lean_kernel
def observe(memory: Floats, time: float, progress: float, observation: Observation) -> None:
    """`time` is that of the coming round, and `progress` is t / horizon."""
    _write(memory, _clock(time), progress, observation)


@lean_kernel
def observe_env(
    counter: Ints,
    memory: Floats,
    settings: Floats,
    constraints: Constraints | None,
    out: Observation,
) -> None:
    time = _time(counter, settings[ROUND_SECONDS])
    observe(memory, time, counter[ROUND] / settings[HORIZON], out)
    _write_constraints(counter, memory, constraints, out)


@lean_kernel
def _write_constraints(
    counter: Ints, memory: Floats, constraints: Constraints | None, out: Observation
) -> None:
    """The observation ends with the last round's polls, and then the share of the quota left."""
    if constraints is not None:
        if constraints.quota:
            out[-1] = max(constraints.quota - counter[SPENT], 0) / constraints.quota
        if constraints.switch_cost:
            part = out[len(out) - memory.shape[1] - (constraints.quota > 0) :]
            for meter, latest in enumerate(memory[POLLED]):
                part[meter] = 0 < latest == counter[ROUND]


@lean_kernel
def _time(counter: Ints, round_seconds: float) -> float:
    return float(counter[START_MILLISECONDS] / 1000 + counter[ROUND] * round_seconds)


@lean_kernel
def _clock(time: float) -> tuple[float, float]:
    angle = 2 * math.pi * (time % DAY) / DAY
    return math.sin(angle), math.cos(angle)


@lean_kernel
def _write(memory: Floats, clock: tuple[float, float], progress: float, out: Observation) -> None:
    n = memory.shape[1]
    for row in (DEVIATION, FRESHNESS):
        values, part = memory[row], out[row * n :]  # indices from 0 let the loop vectorise
        for meter in range(n):
            part[meter] = values[meter]
    out[2 * n], out[2 * n + 1] = clock
    out[2 * n + 2] = progress


@lean_kernel
def _uniform(key: int, draw: int) -> float:
    """Output number `draw` of the generator SplitMix64 seeded by `key`, in [0, 1)."""
    z = np.uint64(key) + np.uint64(draw + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@lean_kernel
def _normal(key: int, draw: int) -> float:
    """The Box-Muller transform of two uniform draws."""
    radius = math.sqrt(-2 * math.log(1 - _uniform(key, draw)))
    return radius * math.cos(2 * math.pi * _uniform(key, draw + 1))
