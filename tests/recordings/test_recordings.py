import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exports import KW, PU, TIMES, assert_loads, long, says
from gridsense_env.core.errors import DataError
from gridsense_env.recordings.read import read_loads, read_voltages


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (PU, {"unit": "pu"}),
        (PU.add_suffix(" (p.u.)")[::-1].iloc[:, ::-1], {}),
        (PU.add_suffix("_voltage_pu"), {}),
        (long(PU, "voltage_pu"), {}),
        (long(PU, "vm_pu", "Bus ID").assign(kw=1.0, quality="good"), {}),
        (long(PU * 230, "Voltage [V]"), {"nominal_voltage": 230}),
        (long(PU * 230, "value").assign(unit="V"), {"nominal_voltage": 230}),
        (PU * 230, {"nominal_voltage": 230}),
        (PU * 400 / 3**0.5, {"unit": "V"}),
        (long(PU * 0.4, "u_kv"), {}),
        (long(PU, "l2_pu").assign(l1_pu=1.0), {"value_column": "L2_pu"}),
        (long(PU, "pu", "asset"), {"meter_column": "asset"}),
        (PU.assign(total=7), {"unit": "pu", "ignore": "total"}),
        (long(PU.assign(spare=1), "pu"), {"ignore": ["spare"]}),
    ],
)
def test_each_layout_and_unit_gives_the_same_voltages(feeder, saved, frame, options):
    for source in (frame, saved(frame), saved(frame, "de.csv", sep=";", decimal=",")):
        recording = read_voltages({"path": source, **options}, feeder)
        assert recording.meter_ids.tolist() == [20, 30]
        assert feeder.bus_ids[recording.buses].tolist() == [20, 30]
        assert (recording.start_time, recording.round_seconds) == (6 * 3600, 900)
        np.testing.assert_allclose(recording.voltages, PU)


def test_a_workbook_with_a_title_and_cells_of_date_and_time(feeder, tmp_path):
    frame = KW.add_suffix(" kW").assign(Date=TIMES.date, Time=TIMES.time)
    with pd.ExcelWriter(tmp_path / "export.xlsx") as book:
        frame.to_excel(book, index=False, startrow=3)
        book.sheets["Sheet1"]["A1"] = "Load report"
    assert_loads(read_loads(tmp_path / "export.xlsx", feeder))


@pytest.mark.parametrize(
    "text",
    [
        "Report,Street\nExported,2024-06-01 10:00\nUnit: kW\n\n" + KW.to_csv(),
        KW.to_csv().replace("\n", "\n,kW,kW\n", 1),
        KW.add_suffix("_kw").to_csv().replace("\n", "\n,-,-\n", 1),
        KW.add_suffix("_kw").reset_index().to_csv(),
        KW.add_suffix("_kw").rename_axis(None).to_csv(),
        KW.add_suffix("_kw").assign(end=TIMES + pd.Timedelta("15min"), status="ok").to_csv(),
        long(KW / 4, "KWH/hh (per interval) ", "LCLid").assign(tariff="Std").to_csv(),
    ],
    ids=["title", "unit row", "rule", "row numbers", "unnamed time", "start and end", "london"],
)
def test_what_surrounds_the_data_does_not_change_it(feeder, saved, text):
    assert_loads(read_loads(saved(text), feeder))


@pytest.mark.parametrize(
    ("unit", "in_a_kw"), [("W", 1000), ("kW", 1), ("MW", 1e-3), ("kWh", 0.25), ("Wh", 250)]
)
def test_loads_are_converted_to_injections_in_mw(feeder, unit, in_a_kw):
    assert_loads(read_loads({"path": KW * in_a_kw, "unit": unit}, feeder))
    assert_loads(read_loads(long(KW * in_a_kw, unit.lower()), feeder))


def test_reactive_power_comes_from_a_column_or_a_power_factor(feeder):
    assert says(read_loads(long(KW, "kw"), feeder), "Reactive power is 0")
    assert_loads(read_loads({"path": long(KW, "kw"), "power_factor": 0.8}, feeder), kvar=0.75 * KW)
    assert_loads(read_loads(long(KW, "kw").assign(kvarh=0.5), feeder), kvar=0 * KW + 2)
    one_measured = KW.add_suffix("_p_kw").assign(**{"30_q_kvar": 2.0})
    recording = read_loads({"path": one_measured, "power_factor": 0.8}, feeder)
    assert_loads(recording, kvar=(0.75 * KW).assign(**{"30": 2.0}))


def test_generation_is_subtracted(feeder):
    both = long(KW + 3, "import_kw").assign(export_kw=3.0)
    assert_loads(read_loads(both, feeder))
    assert_loads(read_loads(KW.add([3, 0]).add_suffix("_kw").assign(**{"20_pv_kw": 3}), feeder))
    with pytest.raises(DataError, match="Generation is negative"):
        read_loads(both.assign(export_kw=-3.0), feeder)


def test_buses_that_are_not_named_keep_their_load_unless_switched_off(feeder):
    recording = read_loads(long(KW, "kw"), feeder)
    assert feeder.bus_ids[recording.buses].tolist() == [20, 30, 40]
    np.testing.assert_allclose(recording.p_mw[:, 2], -0.003)
    np.testing.assert_allclose(recording.q_mvar[:, 2], -0.001)
    assert says(recording, "constant load: 40.")
    alone = read_loads({"path": long(KW, "kw"), "other_buses": "zero"}, feeder)
    assert feeder.bus_ids[alone.buses].tolist() == [20, 30]


def test_meters_may_go_by_unique_bus_names(feeder):
    recording = read_voltages(PU.set_axis([" MÜHLE", "Feeder\u00a0W"], axis=1), feeder)
    assert recording.meter_ids.tolist() == ["MÜHLE", "Feeder\u00a0W"]
    assert feeder.bus_ids[recording.buses].tolist() == [20, 30]
    assert says(recording, "taken as pu")


@pytest.mark.parametrize(
    "meter_map",
    [
        "meter,bus\n007,20\n07,30\n7,30\nunused,99\n",
        "Bus;Meter ID;Street\nMühle;007;a\nFeeder W;07;b\nfeeder w;7;c\n",
        "007,20\n07,30\n7,30\n",
        {"007": 20, "07": 30, "7": 30.0},
    ],
)
def test_a_map_ties_the_utilitys_ids_to_buses(feeder, saved, meter_map):
    options = {
        "meter_map": saved(meter_map, "map.csv") if isinstance(meter_map, str) else meter_map
    }
    kw = pd.DataFrame({"007": KW["20"], "07": KW["30"] - 1, "7": 1})
    assert_loads(read_loads({"path": saved(long(kw, "kw")), **options}, feeder))
    recording = read_voltages({"path": saved(long(1 + kw / 1000, "pu")), **options}, feeder)
    assert recording.meter_ids.tolist() == ["007", "07", "7"]
    assert feeder.bus_ids[recording.buses].tolist() == [20, 30, 30]


def test_a_meter_on_two_buses_is_refused(feeder, saved):
    meter_map = saved("meter,bus\n20,20\n30,30\n20,40\n31,\n", "map.csv")
    with pytest.raises(DataError, match=r"(?s)map.csv.*line 4 gives meter 20.*line 5 needs"):
        read_voltages({"path": PU, "meter_map": meter_map}, feeder)


def test_without_a_feeder_names_stay_text_and_silent_meters_go():
    frame = pd.DataFrame({"m10": PU["20"], "m2": PU["30"], "house_v": 1.0, "dead": 0.0})
    recording = read_voltages(frame, None)
    assert recording.meter_ids.tolist() == ["house_v", "m2", "m10"]
    assert recording.buses is None
    np.testing.assert_allclose(recording.voltages[:, 1:], PU[["30", "20"]])
    assert says(recording, "left out: dead")


def test_a_missing_or_impossible_voltage_is_no_answer(saved):
    frame = (PU * 230).astype(object)
    frame.iloc[1:7, 0] = ["", "Null", " ? ", 0, 9999, -1]
    path = saved(frame.drop(TIMES[10]))
    recording = read_voltages({"path": path, "nominal_voltage": 230}, None)
    expected = PU.to_numpy().copy()
    expected[1:7, 0] = expected[10] = np.nan
    np.testing.assert_allclose(recording.voltages, expected)
    assert says(recording, "8 of 48") and says(recording, "meter 20 on 2024-05-13 07:15")


def test_a_short_gap_in_a_load_is_filled_and_a_long_one_refused(feeder):
    line = pd.DataFrame({"20": np.arange(24.0), "30": 5.0}, TIMES)
    recording = read_loads(long(line.drop(TIMES[3:11]), "kw"), feeder)
    assert_loads(recording, line)
    assert says(recording, "16 of 48")
    holed = long(line.drop(TIMES[3:12]), "kw")
    with pytest.raises(DataError, match=r"Meter 20 has a gap of 2\.25 h from 2024-05-13 06:45"):
        read_loads(holed, feeder)
    assert_loads(read_loads({"path": holed, "max_gap_hours": 3}, feeder), line)


def test_gaps_anywhere_are_filled_as_pandas_interpolates(feeder):
    gappy = KW.copy()
    gappy.iloc[[0, 1, 5, 7, 8, 9, 23], 0] = gappy.iloc[[1, 22], 1] = np.nan
    recording = read_loads({"path": gappy, "unit": "kW"}, feeder)
    assert_loads(recording, gappy.interpolate(limit_direction="both"))


def test_a_running_total_of_energy_gets_a_notice(feeder):
    assert says(read_loads(long(KW.abs().cumsum(), "kwh"), feeder), "running total")
    assert not says(read_loads(long(KW, "kwh"), feeder), "running total")


@pytest.mark.parametrize("frame", [KW.add_suffix("_kw"), long(KW, "kw")], ids=["wide", "long"])
def test_a_repeated_row_is_dropped_if_equal_and_refused_if_not(feeder, saved, frame):
    text = frame.to_csv()
    row = text.splitlines()[3]
    recording = read_loads(saved(text + row), feeder)
    assert_loads(recording)
    assert says(recording, "Dropped 1 repeated row")
    with pytest.raises(DataError, match=rf"line 4 and line {len(frame) + 2} .* 2024-05-13 06:30"):
        read_loads(saved(text + row + "1"), feeder)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 1000),
    names=st.sets(st.from_regex(r"0?[0-9]{1,4}(-[a-f])?", fullmatch=True), min_size=1, max_size=5),
    is_long=st.booleans(),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_recordings_round_trip(tmp_path_factory, seed, names, is_long, marks, encoding):
    rng = np.random.default_rng(seed)
    volts = pd.DataFrame(rng.uniform(210, 250, (24, len(names))).round(3), TIMES, sorted(names))
    volts = volts.mask(rng.random(volts.shape) < 0.1)
    frame = long(volts, "voltage_v") if is_long else volts
    path = tmp_path_factory.getbasetemp() / "recording.csv"
    shuffled = frame.sample(frac=1, random_state=seed)
    shuffled.to_csv(path, sep=marks[0], decimal=marks[1], encoding=encoding)
    recording = read_voltages({"path": path, "unit": "V", "nominal_voltage": 230}, None)
    assert set(recording.meter_ids) == names
    np.testing.assert_allclose(230 * recording.voltages, volts[recording.meter_ids])


@pytest.mark.filterwarnings("ignore:The DataFrame")
def test_a_meter_named_m3_is_no_volume():
    times = pd.date_range("2024-05-13", periods=8, freq="h")
    table = pd.DataFrame(
        np.linspace(0.95, 1, 32).reshape(8, 4), times, ["m2", "m3", "m4", "volume [m3]"]
    )
    read = read_voltages({"path": table, "unit": "pu"}, None)
    assert read.meter_ids.tolist() == ["m2", "m3", "m4"]
