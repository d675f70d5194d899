"""What an export states counts, its header is found, and a refusal has one cause and a cure."""

import numpy as np
import pandas as pd
import pytest

from exports import says
from gridsense_env.core.errors import DataError
from gridsense_env.recordings.read import read_loads, read_voltages

HOURS = pd.date_range("2024-05-13", periods=48, freq="h")
# A day of half hours and then four of quarters, as when a meter is replaced.
STARTS = pd.date_range("2024-05-13", periods=48, freq="30min").append(
    pd.date_range("2024-05-14", periods=384, freq="15min")
)
MINUTES = np.r_[[30] * 48, [15] * 384]
ENDS = STARTS + pd.to_timedelta(MINUTES, "min")


@pytest.fixture
def read(feeder, saved):
    def read(content, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        options = {"meter_map": {"meter": 20}, "other_buses": "zero"} | options
        return read_loads({"path": saved(text), **options}, feeder)

    return read


def kw(recording):
    return -1000 * recording.p_mw.sum(axis=1)


def rows(form, times=HOURS):
    return "".join(f"{time:{form}}\n" for time in times)


def nem12(*blocks, head="100,NEM12,202406010000,A,B\n", end="900\n"):
    text = ""
    for first, days, minutes in blocks:  # a steady 2 kW
        values = f"{minutes / 30}," * (1440 // minutes)
        text += f"200,ID,E1,1,E1,,M,KWH,{minutes},\n"
        text += rows(f"300,%Y%m%d,{values}A,,,,", pd.date_range(first, periods=days))
    return head + text + end


def green_button(*series):
    """Each is the fields of a ReadingType, its interval in seconds, and its Wh."""
    return "<feed>{}</feed>".format(
        "".join(
            f'<entry><link rel="self" href="M{k}"/><link rel="related" href="R{k}"/><MeterReading/>'
            f'</entry><entry><link rel="self" href="R{k}"/><ReadingType>{fields}<uom>72</uom>'
            f"<intervalLength>{seconds}</intervalLength></ReadingType></entry>"
            f'<entry><link rel="self" href="M{k}/B"/><IntervalBlock><interval><start>1715558400'
            "</start></interval>"
            + "".join(f"<IntervalReading><value>{wh}</value></IntervalReading>" for wh in values)
            + "</IntervalBlock></entry>"
            for k, (fields, seconds, values) in enumerate(series)
        )
    )


@pytest.mark.parametrize(
    "times",
    [
        {"from": STARTS, "to": ENDS},
        {"End time": ENDS, "Start": STARTS},
        {"day": STARTS.date, "van": STARTS.time, "tot": ENDS.time},
        {"period": STARTS.astype(str) + " to " + ENDS.astype(str)},
        {"period": STARTS.strftime("%F %H:%M-") + ENDS.strftime("%H:%M")},
        {"time": STARTS, "resolution": [f"PT{minutes}M" for minutes in MINUTES]},
        {"IntervalEnd": ENDS, "length": [f"{minutes} min" for minutes in MINUTES]},
    ],
    ids=lambda times: ",".join(times),
)
def test_a_stated_length_turns_energy_into_the_right_power(read, times):
    recording = read(pd.DataFrame(times).assign(kwh=MINUTES / 30))
    assert (recording.start_time, recording.round_seconds) == (0, 900)
    np.testing.assert_allclose(kw(recording), np.full(480, 2))


def test_a_length_that_changes_unstated_is_asked_about(read):
    frame = pd.DataFrame({"time": STARTS, "kwh": MINUTES / 30})[24:]
    with pytest.raises(DataError, match="set interval"):
        read(frame)
    np.testing.assert_allclose(kw(read(frame, interval="30min")), 2)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_local_starts_and_ends_keep_their_length_as_the_clocks_change(read, day):
    edges = pd.date_range(day, periods=25, freq="h", tz="Europe/Berlin").tz_localize(None)
    recording = read(pd.DataFrame({"from": edges[:-1], "to": edges[1:], "kwh": 2}))
    np.testing.assert_allclose(kw(recording), np.full(24, 2))


def test_a_second_time_that_is_no_end_states_nothing(read):
    frame = pd.DataFrame({"time": HOURS, "received": HOURS + pd.Timedelta("7min"), "kwh": 2})
    np.testing.assert_allclose(kw(read(frame)), np.full(48, 2))


def test_a_time_of_export_is_no_start_and_a_dated_title_no_header(read):
    frame = pd.DataFrame({"Saved": "2024-06-01 10:07", "End time": HOURS, "kwh": 2})
    assert read(frame).start_time == 23 * 3600
    for title in ("Date,2024-06-01,\n", "Time series,,\n"):
        text = title + "Quando,20,30\n" + rows("%F %R,0.5,1.5")
        np.testing.assert_allclose(kw(read(text, unit="kW", meter_map=None)), 2)


def test_a_stamp_that_ends_its_interval_starts_the_round_before(read):
    ends = pd.DataFrame({"End time": HOURS + pd.Timedelta("1h"), "kwh": np.arange(48) % 5})
    assert read(ends).start_time == 0
    totals = read(ends.assign(kwh=ends.kwh.cumsum()), cumulative=True)
    assert (totals.start_time, *kw(totals)[:3].round(9)) == (3600, 1, 2, 3)
    numbered = pd.DataFrame({"date": HOURS.date, "Hour ending": HOURS.hour + 1, "kwh": 1})
    assert read(numbered).start_time == 0


def test_a_zone_in_the_header_counts_and_utc_asks_for_the_feeders(read):
    text = "Time (UTC),kW\n" + rows("%F %H:%M,1")
    assert says(read(text), "set timezone")
    local = read(text, timezone="Europe/Berlin")
    assert local.start_time == 7200 and not says(local, "set timezone")


def test_nem12_is_in_market_time_and_states_its_intervals(read):
    np.testing.assert_allclose(kw(read(nem12(("2024-01-10", 1, 30), ("2024-01-11", 9, 15)))), 2)
    for first, hour in (("2024-01-10", 1), ("2024-04-05", 1), ("2024-10-04", 0)):
        recording = read(nem12((first, 4, 30), head="", end=""), timezone="Australia/Sydney")
        assert (recording.start_time, len(recording.p_mw)) == (3600 * hour, 192)


def test_nem12_intervals_marked_null_are_gaps(read):
    text = nem12(("2024-01-10", 1, 30), end="400,1,2,N,,\n400,3,48,A,,\n900")
    np.testing.assert_allclose(kw(read(text.replace("110,1.0,1.0", "110,0,0"))), np.full(48, 2))


def test_nem12_with_no_delimiter_is_refused_at_its_line(read):
    with pytest.raises(DataError, match="damaged NEM12: at line 1"):
        read(nem12(("2024-01-10", 1, 30)).replace(",", " "))


REGISTER, PHASE = "<accumulationBehaviour>1</accumulationBehaviour>", "<phase>{}</phase>"
QUARTERS = ("", 900, [500] * 192)


@pytest.mark.parametrize(
    "series",
    [
        [QUARTERS],
        [QUARTERS, (REGISTER, 900, range(0, 96_000, 500))],
        [(REGISTER, 900, range(0, 96_000, 500))],
        [QUARTERS, ("", 86_400, [48_000] * 30)],
        [(PHASE.format(128), 900, [100] * 192), (PHASE.format(64), 900, [400] * 192)],
    ],
    ids=["intervals", "and a register", "a register", "and days", "phases"],
)
def test_green_button_series_count_once_by_their_kind(read, series):
    np.testing.assert_allclose(kw(read(green_button(*series))), np.full(192, 2))


@pytest.mark.parametrize(
    "text",
    [
        "Id;Since;Flow;Unit\n1234567890123;13/05/2024;Consumption;W\nWann;Was\n"
        + rows("%F %R;2000"),
        "From,2024-05-13\nTo,2024-05-14\nMeter,4711\nQuando,kW\n" + rows("%F %R,2"),
        "Logger\n,Import,Export\ndd.mm.yy hh:mm,[kW],[kW]\n" + rows("%d.%m.%y %R,3,1"),
        "Cuando,Consumo\ndd/mm/yyyy,kWh\n" + rows("%d/%m/%Y %R,2"),
        "Punkt;Fra;Til;Hvor meget;Enhed\n" + rows("571300000000000001;%F %H.00;%F %H.59;2,0;KWH"),
        "Tunnus;Tuote;Laji;Aika;Paljonko;Yks\n"
        + rows("643000000001;8716867000;7;%F %R;2,0000000%H;kW"),
        "time;Import kW;Flag;Spare kW;Note\n" + rows("%F %R;2;G"),
        "date,"
        + ",".join(f"{k / 2} [kW]" for k in range(48))
        + "\n"
        + rows("%F" + ",2" * 48, HOURS[::24]),
    ],
    ids=[
        "described",
        "title",
        "three rows",
        "units",
        "ids",
        "codes",
        "short rows",
        "decimal hours",
    ],
)
def test_the_header_and_the_readings_are_found_in_any_language(read, text):
    np.testing.assert_allclose(kw(read(text)), 2, rtol=1e-6)


def test_a_header_of_several_rows_names_each_column(saved):
    text = ",A,,B,\n,P,U,P,U\n,[W],[V],[W],[V]\n" + rows("%F %R,900,234.6,800,232.3")
    recording = read_voltages({"path": saved(text), "nominal_voltage": 230}, None)
    np.testing.assert_allclose(recording.voltages, [[1.02, 1.01]] * 48)


def test_a_title_that_describes_production_counts(read):
    text = "Id;Flow;Unit\n17;Production;W\nWann;Was\n" + rows("%F %R;2000")
    np.testing.assert_allclose(kw(read(text)), -2)


def test_options_say_what_guessing_cannot(read):
    text = "a,b,c\nmade,when,kW\n" + rows("2020-01-01,%Y.%j/%H,2")
    options = {"header_row": 2, "time_column": "when", "time_format": "%Y.%j/%H"}
    recording = read(text, **options)
    assert str(recording.calendar.date(recording.start_time)) == "2024-05-13 00:00:00"
    np.testing.assert_allclose(kw(recording), np.full(48, 2))


TABLE = "time,kW\n" + rows("%F %R,2")
DAY = nem12(("2024-01-10", 1, 30), end="")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE + "\n===\nExport\n" + TABLE, "second table starts at line 51"),
        (TABLE + "Tag,a,b,c\n" + rows("%F,1,2,3"), "second table starts at line 50"),
        (rows("%Y%m%d,12", HOURS[::12]), "It has no header"),
        ("Title\n" + rows("%F %R,2"), "It has no header"),
        ("when,kW\n" + rows("%Y.%j/%H,2"), "first row '2024.134/00, 2'.*time_format"),
        (TABLE.replace(",2\n", ",2 kW\n"), "line 2, .* 48 rows are like this: 2, 3, "),
        (TABLE.replace("13 05:00,2", "13 05:00,lost"), "line 7, column 'kW': 'lost'"),
        (TABLE.replace("2024-05-13 00", "someday 00"), "line 2: 'someday"),
        (DAY.replace(",30,", ",60,") + "900", "line 3, the day has 48 values"),
        (DAY + DAY.splitlines()[2].replace("1.0", "3") + "\n900", "line 3 and line 4 give"),
    ],
    ids=lambda value: value[:24],
)
def test_a_refusal_has_one_cause_and_names_its_lines(read, text, cause):
    with pytest.raises(DataError, match=cause) as error:
        read(text)
    assert "faults" not in str(error.value)


def test_a_register_that_seldom_rises_is_a_running_total(read):
    used = np.isin(np.arange(432), [100, 101, 300]) * 30
    frame = pd.DataFrame({"time": pd.date_range("2024", periods=432, freq="15min")})
    frame["kwh"] = 900 + np.cumsum(used) - used
    with pytest.raises(DataError, match="running total"):
        read(frame)
    np.testing.assert_allclose(kw(read(frame, cumulative=True)), 4 * used)
    assert says(read(frame.assign(kwh=900)), "running total")


def test_naming_generation_never_drops_the_load(read):
    frame = pd.DataFrame({"time": HOURS, "Xa": 2, "Xb": 1, "Export dag": 0.25, "Export y": 0.25})
    options = {"unit": "kW", "generation": "Export*"}
    with pytest.raises(DataError, match="'Xa', 'Xb'"):
        read(frame, **options)
    np.testing.assert_allclose(kw(read(frame, **options, consumption="X*")), 2.5)


def test_picking_the_load_keeps_rows_of_signed_export(read):
    kinds = {"import kWh": 3, "export kWh": -1, "import kW": 9}
    frame = pd.concat(
        pd.DataFrame({"time": HOURS, "flow": k, "value": v}) for k, v in kinds.items()
    )
    with pytest.raises(DataError, match="value_column"):
        read(frame)
    np.testing.assert_allclose(kw(read(frame, value_column="import kWh")), 2)


def test_rows_of_gas_are_no_load(read):
    fuels = (("a", "Electricity", 2), ("b", "Gas", 7))
    frame = pd.concat(
        pd.DataFrame({"time": HOURS, "meter": m, "of": f, "use": v}) for m, f, v in fuels
    )
    both, in_kwh = {"a": 20, "b": 20}, frame.rename(columns={"use": "kWh"})
    np.testing.assert_allclose(kw(read(frame, unit="kWh", meter_map=both)), 2)
    with pytest.raises(DataError, match="list 'of=Gas' under the option ignore"):
        read(in_kwh, meter_map=both)
    np.testing.assert_allclose(kw(read(in_kwh, meter_map=both, ignore="of=Gas")), 2)
    np.testing.assert_allclose(kw(read(in_kwh, meter_map=both, ignore="of")), 9)


@pytest.mark.parametrize("idle", [0, 0.01])
def test_no_message_gives_the_mark_of_good_readings_as_an_example(read, idle):
    is_used = HOURS.hour > 15
    frame = pd.DataFrame({"time": HOURS, "kw": np.where(is_used, 2, idle)})
    frame["status"] = np.where(is_used, "checked", "idle")
    try:
        said = " ".join(read(frame).notices)
    except DataError as error:
        said = str(error)
    assert "'status=checked' in 16 rows" in said and "as in '" not in said
    np.testing.assert_allclose(kw(read(frame, ignore="status")), frame.kw)


def test_late_generation_is_no_gap_and_lost_rows_are_no_blanks(read):
    frame = pd.DataFrame({"time": HOURS, "import_kw": 2.0, "export_kw": [np.nan] * 30 + [0.0] * 18})
    np.testing.assert_allclose(kw(read(frame)), 2)
    lost = frame.drop(range(35, 41))
    for options in ({}, {"blanks": "zero"}):
        with pytest.raises(DataError, match=r"gap of 6 h from 2024-05-14 11:00\. If readings"):
            read(lost, **options)
        np.testing.assert_allclose(kw(read(lost, **options, max_gap_hours=6)), np.full(48, 2))
    assert kw(read(lost.drop(columns="export_kw"), blanks="zero")).sum() == pytest.approx(84)


def test_a_wide_table_may_call_a_meter_home(read):
    frame = pd.DataFrame({"time": HOURS, "home": 0.5, "shop": 1.5})
    np.testing.assert_allclose(kw(read(frame, unit="kW", meter_map={"home": 20, "shop": 30})), 2)


def test_a_zone_in_the_title_or_in_every_row_counts(read):
    for text in ("Time zone: UTC+1\n" + TABLE, "time,kW,zone\n" + rows("%F %R,2,UTC+01:00")):
        assert read(text, timezone="Europe/Berlin").start_time == 3600
