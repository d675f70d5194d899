import numpy as np
import pytest

from exports import KW, PU, long
from gridsense_env.core.errors import ArgumentError, DataError, TooLargeError
from gridsense_env.recordings.meter_table import read_by_meter
from gridsense_env.recordings.read import read_loads, read_voltages
from gridsense_env.recordings.series import spread


@pytest.mark.parametrize(
    ("read", "frame", "options", "cause"),
    [
        (read_loads, KW, {}, "No unit.*--unit"),
        (read_loads, long(KW, "kw"), {"unit": "MW"}, "in kW, but unit is MW"),
        (read_loads, long(PU, "voltage_pu"), {}, "swapped"),
        (read_loads, KW, {"unit": "V"}, "not a unit of load"),
        (read_loads, long(KW.assign(x=1, y=2), "kw"), {}, "no energised bus.*: x, y"),
        (read_loads, long(KW.assign(twin=1), "kw"), {}, "Several buses.*twin"),
        (read_loads, long(KW, "kw"), {"meter_map": {"20": 20}}, "lacks these meters: 30"),
        (read_loads, long(KW, "kw").assign(kwh=1), {}, "value_column"),
        (read_loads, long(KW.assign(**{"40": np.nan}), "kw"), {}, "no load at any time: 40"),
        (read_loads, KW[:0], {}, "no rows"),
        (read_loads, long(KW.assign(**{"40": KW["20"][::4]}), "kwh"), {}, "less often"),
        (read_loads, KW[:1], {"unit": "kW"}, "same time"),
        (read_loads, KW.reset_index(drop=True), {}, "No column holds dates"),
        (read_loads, KW.T, {}, "give each time a row"),
        (read_voltages, long(KW, "kw"), {}, "swapped"),
        (read_voltages, PU * 230, {}, "No unit"),
        (read_voltages, PU * 230, {"unit": "pu"}, "typically reads"),
        (read_voltages, PU * 120, {"unit": "V"}, "typically reads"),
        (read_voltages, PU * 0, {}, "No meter has a reading"),
        (read_voltages, PU.set_axis(["20", "20"], axis=1), {}, "more than one column"),
        (read_voltages, PU.set_axis(["20", "20.0"], axis=1), {}, "same bus"),
    ],
)
def test_what_would_be_misread_is_refused(feeder, saved, read, frame, options, cause):
    with pytest.raises(DataError, match=f"(?s)export.csv.*{cause}"):
        read({"path": saved(frame), **options}, feeder)


@pytest.mark.parametrize("frame", [KW.add_suffix("_kw"), long(KW, "kw")], ids=["wide", "long"])
def test_a_file_cut_off_in_mid_row_is_refused(feeder, saved, frame):
    with pytest.raises(DataError, match=f"line {len(frame) + 1} has 2 of"):
        read_loads(saved(frame.to_csv().rpartition(",")[0]), feeder)


def test_volts_without_a_feeder_need_the_nominal_voltage():
    with pytest.raises(DataError, match="--nominal-voltage"):
        read_voltages(long(PU * 230, "voltage_v"), None)


def test_all_faults_come_in_one_message(feeder, saved):
    lines = long(KW.assign(stranger=1), "value").to_csv().splitlines()
    lines[2] = lines[2].replace("2024-05-13", "someday")
    lines[4] += "x"
    with pytest.raises(DataError) as error:
        read_loads(saved("\n".join([*lines, lines[6] + "1"])), feeder)
    for part in ["5 faults", "line 3:", "line 5,", "line 7 and", "stranger", "No unit"]:
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"units": "pu"}, "Did you mean 'unit'"),
        ({"unit": "amps"}, "Unknown unit"),
        ({"timezone": "Mars"}, "IANA"),
        ({"power_factor": 95}, "at most 1"),
        ({"nominal_voltage": 0.4}, "in volts"),
        ({"dayfirst": "no"}, "True or False"),
        ({"path": 3}, "A recording is a path"),
        ({"meter_map": {"20": 20}}, "needs a feeder"),
    ],
)
def test_a_bad_option_is_refused(options, cause):
    with pytest.raises(ArgumentError, match=cause):
        read_voltages({"path": PU, **options}, None)


def test_a_span_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(spread, "MAX_NUMBERS", 40)
    with pytest.raises(TooLargeError, match="48 readings"):
        read_voltages(PU, None)


def test_an_id_that_a_spreadsheet_changed_is_named_beside_the_meter_that_it_was(saved):
    with pytest.raises(ArgumentError, match=r"no zone: 123456789012\..*no meter here: 1.23e\+11"):
        read_by_meter(saved("meter,zone\n7,a\n1.23E+11,b\n"), [7, 123456789012], "zone")
