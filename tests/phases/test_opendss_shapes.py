"""`loads="loadshapes"` plays what OpenDSS's daily and yearly modes do."""

import numpy as np
import pytest

from circuits import BASES, EXAMPLE, LOAD, SMALL, START, feeder_of, opendss_series
from gridsense_env.core.errors import (
    ArgumentError,
    DataError,
    FeederError,
    GridSenseNotice,
    TooLargeError,
)
from gridsense_env.voltages.source import read_rounds
from gridsense_env.world import build_world

pytestmark = pytest.mark.filterwarnings("ignore:.*too short to split")

RNG = np.random.default_rng(0)


def points(count, low=0.2, high=1.4):
    return RNG.uniform(low, high, count).round(3).tolist()


SUN = np.sin(np.linspace(-1.5, 4.7, 24)).clip(0).round(3).tolist()
ONE = "phases=1 kv=7.2"
EVERY_KIND = f"""{START}
new loadshape.hourly npts=24 interval=1 mult={points(24)}
new loadshape.halves npts=48 minterval=30 mult={points(48, -0.5)} qmult={points(48)}
new loadshape.year npts=96 interval=1 mult={points(96)}
new loadshape.kw npts=24 interval=1 mult=(file=kw.csv) useactual=yes
new loadshape.both npts=3 interval=8 mult=[90 40 70] qmult=[30 0 -10] useactual=yes
new loadshape.uneven npts=4 interval=0 hour=[0 5 18 24] mult=[0.4 0.3 1.2 0.4]
new loadshape.sun npts=24 interval=1 mult={SUN}
new loadshape.cycle npts=4 interval=6 mult=[-1 0 1 0.5]
new tshape.heat npts=24 interval=1 temp={points(24, 10, 60)}
new xycurve.derating npts=2 xarray=[0 100] yarray=[1.1 0.6]
new xycurve.efficiency npts=2 xarray=[0.1 1] yarray=[0.85 0.97]
new load.both bus1=a.1 {ONE} kw=200 model=2 daily=hourly yearly=year
new load.beside bus1=a.1 {ONE} kw=150 model=5 daily=halves
new load.actual bus1=a.2 {ONE} pf=0.9 daily=kw
new load.unity bus1=a.2 {ONE} daily=kw kw=5
new load.reactive bus1=a.3 {ONE} pf=0.8 daily=both
new load.delta bus1=a kv=12.47 conn=delta kw=300 daily=uneven
new load.fixed bus1=a.3 {ONE} kw=60 status=fixed daily=hourly
new load.exempt bus1=a.3 {ONE} kw=60 status=exempt daily=hourly
new load.steady_kvar bus1=a.3 {ONE} kw=60 model=6 daily=hourly
new load.flat bus1=a.2 {ONE} kw=30
new pvsystem.roof bus1=a.1 {ONE} pmpp=600 kva=500 pf=0.95 daily=sun tdaily=heat
~ p-tcurve=derating effcurve=efficiency
new generator.wind bus1=a kv=12.47 kw=200 daily=hourly
new storage.battery bus1=a kv=12.47 kwrated=100 kwhrated=300 %stored=50 dispmode=follow daily=cycle
set loadmult=0.8 year=3
{BASES}"""


def played(world, seed=0):
    episode = world.episode(seed)
    read_rounds(episode, voltages := np.empty((world.problem.horizon, world.problem.n_meters)))
    return round(episode.start_time / world.problem.round_seconds), voltages


@pytest.mark.parametrize(
    ("loads", "mode", "days"),
    [("loadshapes", "yearly", 4), ("loadshapes(mode='daily')", "daily", 1)],
)
def test_every_kind_of_shape_plays_as_in_opendss(loads, mode, days, tmp_path):
    (tmp_path / "kw.csv").write_text("\n".join(map(str, np.linspace(20, 250, 24))))
    feeder = feeder_of(tmp_path, EVERY_KIND)
    text = EVERY_KIND.replace("kw.csv", str(tmp_path / "kw.csv"))
    truth = opendss_series(text, feeder.bus_ids[feeder.customers], mode, 1800, 48 * days)
    for dynamics in ("ac", "opendss"):
        world = build_world(feeder=feeder, loads=loads, dynamics=dynamics, split="test")
        first, voltages = played(world)
        assert (first >= 96) == (days == 4)
        np.testing.assert_allclose(voltages, truth[first : first + 48], rtol=0, atol=2e-7)


def test_long_shapes_are_split_and_a_single_day_says_that_it_is_not(tmp_path):
    shapes = f"new loadshape.year npts=192 interval=1 mult={points(192)}\nload.home.yearly=year\n"
    feeder = feeder_of(tmp_path, SMALL + shapes)
    world = build_world(feeder=feeder, loads="loadshapes")
    days = {
        stream: sorted(first / 24)
        for stream, first in world.source.loads.windows.first_rows.items()
    }
    assert days == {"history": [0, 4], "train": [1, 5], "test": [2, 3, 6, 7]}
    with pytest.warns(GridSenseNotice, match="play the same episodes"):
        world = build_world(feeder=feeder, loads="loadshapes", horizon=200)
    voltages = played(world)[1]
    np.testing.assert_array_equal(voltages[192:], voltages[:8])


def test_a_single_day_has_no_night_before_it(tmp_path):
    feeder = feeder_of(tmp_path, f"{SMALL}load.home.daily=default")
    with pytest.raises(DataError, match="longer load shapes"):
        build_world(feeder=feeder, loads="loadshapes", nightly=True).problem_of(0)


def test_the_reference_is_opendss_own_day_with_its_taps(tmp_path):
    text = f"{EXAMPLE.read_text()}\nbatchedit load..* daily=default\n"
    world = build_world(feeder=feeder_of(tmp_path, text), loads="loadshapes", dynamics="opendss")
    truth = opendss_series(text, world.problem.meter_ids, "daily", 3600, 24)
    np.testing.assert_allclose(played(world)[1], truth, rtol=0, atol=1e-6)


def test_a_sources_shape_gets_a_notice(tmp_path):
    text = f"{SMALL}load.home.daily=default\nvsource.source.daily=default"
    with pytest.warns(GridSenseNotice, match="not played.*vsource.source"):
        build_world(feeder=feeder_of(tmp_path, text), loads="loadshapes")


@pytest.mark.parametrize(
    ("shape", "error", "message"),
    [
        ("", FeederError, "none has one"),
        ("npts=2 mult=[1 nan]", FeederError, "loadshape.s cannot be played"),
        ("npts=2 interval=0 hour=[1 1e5] mult=[1 2]", TooLargeError, "round_seconds=900"),
    ],
)
def test_shapes_that_cannot_be_played_say_why(shape, error, message, tmp_path):
    text = f"{START}{LOAD}{BASES}" + f"new loadshape.s {shape}\nload.home.daily=s" * bool(shape)
    with pytest.raises(error, match=message):
        build_world(feeder=feeder_of(tmp_path, text), loads="loadshapes(round_seconds=1)")


def test_only_an_opendss_feeder_has_shapes():
    with pytest.raises(ArgumentError, match=r"Give a \.dss feeder"):
        build_world(feeder="case33bw", loads="loadshapes")
