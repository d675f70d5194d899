"""Measured homes, dealt to the customers of any feeder."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.checks import number
from gridsense_env.core.errors import DataError, notify
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.feeders.feeder import Feeder
from gridsense_env.loads.base import FeederLoads, Homes, LoadEpisode, ReplayedLoads

STREAMS = ("history", "train", "test")


@dataclass(frozen=True, eq=False)
class MeasuredHomes:
    """One recorded home at each bus that has a load, in place of the network's own customers.

    `recording` is any recording of loads; its meters need not match the feeder. Each home's net
    load is multiplied by `scale`. An episode is one calendar day. The homes are split among
    history, training and test; with a `population_seed`, the days are split instead.
    """

    recording: Any
    scale: float = 1.0
    power_factor: float = 0.98

    def __post_init__(self) -> None:
        number("scale", self.scale, 0, above=True)
        number("power_factor", self.power_factor, 0, 1, above=True)

    def on(self, feeder: Feeder, *, known_customers: bool = False) -> FeederLoads:
        from gridsense_env.recordings.homes import read_homes

        places = Homes(feeder)
        homes = read_homes(self.recording)
        notify(homes.notices)
        p_mw = homes.kw * (-self.scale / 1000)
        split = _by_days if known_customers else _by_homes
        parts = split(p_mw, homes.source)
        return _Dealer(
            sites=places.sites,
            places=places,
            round_seconds=homes.round_seconds,
            default_horizon=p_mw.shape[2],
            start_time=homes.start_time,
            power_factor=homes.power_factor or self.power_factor,
            pools={name: _Pool.of(part) for name, part in zip(STREAMS, parts, strict=True)},
            known_customers=known_customers,
        )


def _quarters(items: Ints) -> list[Ints]:
    """A quarter, a quarter and a half."""
    quarter = max(len(items) // 4, 1)
    return np.split(items, [quarter, 2 * quarter])


def _by_homes(p_mw: Floats, source: str) -> list[Floats]:
    homes = p_mw.shape[1]
    if homes < len(STREAMS):
        raise DataError(
            f"{source} holds {homes} of the 3 homes that history, training and test need. Record "
            "more, or set population_seed, which splits the days instead."
        )
    return [p_mw[:, part] for part in _quarters(np.random.default_rng(0).permutation(homes))]


def _by_days(p_mw: Floats, source: str) -> list[Floats]:
    if len(p_mw) < len(STREAMS):
        raise DataError(
            f"{source} holds {len(p_mw)} of the 3 whole days that history, training and test need "
            "with known customers. Record more, or leave out population_seed."
        )
    parts = [p_mw[part] for part in _quarters(np.arange(len(p_mw)))]
    always = np.all([_Pool.of(part).is_whole.any(axis=0) for part in parts], axis=0)
    if not always.any():
        raise DataError(
            f"{source}: no home has a whole day in each of the first quarter, the second quarter "
            "and the last half of the period. Export a shorter one, or leave out population_seed."
        )
    if not always.all():
        left_out = np.count_nonzero(~always)
        notify([f"{source}: {left_out} homes miss a whole split of the days, and were left out."])
    return [part[:, always] for part in parts]


@dataclass(frozen=True, eq=False)
class _Pool:
    """All that one stream may draw on."""

    p_mw: Floats  # (days, homes, rounds); NaN where a day has a long gap
    is_whole: Bools  # (days, homes)
    days: Ints  # that some home has whole, in the order in which seeds take them

    @classmethod
    def of(cls, p_mw: Floats) -> "_Pool":
        is_whole = np.isfinite(p_mw.sum(axis=2))
        days = np.random.default_rng(0).permutation(np.flatnonzero(is_whole.any(axis=1)))
        return cls(p_mw, is_whole, days)

    def deal(self, homes: Ints, day: int, customers: int) -> Floats:
        """(rounds, customers). A home's kth customer gets its kth nearest whole day."""
        homes = homes[:customers]
        distances = np.abs(np.arange(len(self.p_mw)) - day)[:, None]
        is_whole = self.is_whole[:, homes]
        nearest = np.argsort(np.where(is_whole, distances, np.inf), axis=0, kind="stable")
        repeat, turn = np.divmod(np.arange(customers), len(homes))
        days = nearest[repeat % is_whole.sum(axis=0)[turn], turn]
        return np.asarray(self.p_mw[days, homes[turn]].T)


@dataclass(eq=False, kw_only=True)
class _Dealer(FeederLoads):
    sites: Ints
    places: Homes
    round_seconds: float
    default_horizon: int
    start_time: float
    power_factor: float
    pools: Mapping[str, _Pool]
    known_customers: bool
    is_recorded = metered = True

    def n_episodes(self, stream: str) -> int | None:
        return len(self.pools[stream].days) if self.known_customers else None

    def episode(self, seeds: EpisodeSeeds) -> LoadEpisode:
        pool = self.pools[seeds.stream]
        if self.known_customers:
            day, homes = pool.days[seeds.seed % len(pool.days)], np.arange(pool.p_mw.shape[1])
        else:
            recorded = pool.is_whole.sum(axis=1)  # a day that few homes have is seldom drawn
            day = seeds.generator("day").choice(len(recorded), p=recorded / recorded.sum())
            homes = np.flatnonzero(pool.is_whole[day])
        chance = seeds.population("homes")
        p_mw = pool.deal(chance.permutation(homes), int(day), len(self.places))
        p_mw = p_mw.take(chance.permutation(len(self.places))[self.places.of_sites], axis=1)
        p_mw *= self.places.shares(seeds)
        return ReplayedLoads(p_mw, self.power_factor, self.start_time)

    def history_only(self) -> FeederLoads:
        return FeederLoads.history_only(replace(self, pools={"history": self.pools["history"]}))

    def before(self, seeds: EpisodeSeeds, episodes: int) -> FeederLoads:
        if not self.known_customers:
            return super().before(seeds, episodes)
        own, earlier = self.pools[seeds.stream], STREAMS[: STREAMS.index(seeds.stream)]
        day = own.days[seeds.seed % len(own.days)]
        past = _Pool.of(np.vstack([*(self.pools[name].p_mw for name in earlier), own.p_mw[:day]]))
        past = replace(past, days=np.sort(past.days)[::-1][:episodes])
        return replace(self, pools={"history": past}).history_only()
