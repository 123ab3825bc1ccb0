"""Date spellings, time columns, zones and the two changes of the clock."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wind_storage_env.reading import read_series

BERLIN = "Europe/Berlin"
CHANGES = [
    *((BERLIN, day) for day in ("2024-03-31", "2024-10-27")),
    *(("America/Chicago", day) for day in ("2024-03-10", "2024-11-03")),
    *(("Europe/Dublin", "2024-10-27"), ("Australia/Sydney", "2024-04-07")),
]


def around(zone, day, step="1h"):
    """Every interval's start on a day and the days beside it."""
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-1, 2))
    return pd.date_range(first, last, freq=step, tz=zone, inclusive="left")


def numbered(stamps):
    return [f"{stamp};{number}" for number, stamp in enumerate(stamps)]


def assert_in_order(series, starts):
    assert list(series.index) == list(starts)
    assert list(series) == list(range(len(starts)))


@pytest.mark.parametrize(
    "stamp",
    [
        *("2024-01-15 14:30", "2024-01-15T14:30:00.000", "2024/1/15 14.30", "15.01.2024 14:30"),
        *("1/15/2024 2:30:00 PM", "15-01-24 14:30", "15 Jan 2024 14:30", "15-JAN-24 2:30pm"),
        *("Monday, January 15, 2024 2:30 p.m.", "15. Januar 2024, 14:30 Uhr", "202401151430"),
        *("20240115T143000", "15JAN2024:14:30:00", "2024-01-15 14:30 CET", "45306.604167"),
        *("15.01.2024 14:30 - 15.01.2024 14:45", "15/01/2024 14:30 \u2013 14:45"),
        *("15/01/2024 14:30:00 (CET) - 15/01/2024 14:45:00 (CET)", "2024-01-15T13:30Z"),
        *("2024-01-15T13:30Z/2024-01-15T13:45Z", "2024-01-15 08:30:00-05:00", "1705325400"),
        *("2024-01-15T19:00+0530", "2024-01-15 13:30 UTC", "2024-01-15 15:30 GMT+2"),
        "1705325400000",
    ],
)
def test_spelling_gives_the_same_instant_beside_another(save, stamp):
    series = read_series(save("time;x", f"{stamp};0", "2024-01-15 24:00;1"), "x", timezone=BERLIN)
    assert_in_order(series, pd.to_datetime(["2024-01-15 13:30Z", "2024-01-15 23:00Z"]))


def test_day_order_is_asked_unless_a_date_shows_it(save):
    rows = ["utc;x", "01/02/2024 00:00;1"]
    with pytest.raises(ValueError, match=r"row 2: '01/02/2024 00:00'.*day_first="):
        read_series(save(*rows), "x")
    assert read_series(save(*rows), "x", day_first=True).index[0].month == 2
    assert read_series(save(*rows, "01/13/2024 00:00;2"), "x").index[0].month == 1
    with pytest.raises(ValueError, match=r"row 3.*day_first=False"):
        read_series(save(*rows, "01/13/2024 00:00;2"), "x", day_first=True)
    with pytest.raises(ValueError, match=r"row 4.*row 3.*one order"):
        read_series(save(*rows, "01/13/2024 00:00;2", "14/01/2024 00:00;3"), "x")


def test_year_first_in_two_digits_is_not_taken_for_the_day(save):
    with pytest.raises(ValueError, match="four digits"):
        read_series(save("utc;x", *(f"24/01/{day} 06:00;1" for day in (13, 14, 15))), "x")


def test_local_time_needs_a_zone(save):
    path = save("time;x", "2024-07-15 12:00;1")
    with pytest.raises(ValueError, match=r"row 2.*timezone="):
        read_series(path, "x")
    zones = ("+01:00", "UTC+1", "UTC-5", "europe/berlin")
    assert [read_series(path, "x", timezone=zone).index[0].hour for zone in zones] == [
        11,
        11,
        17,
        10,
    ]
    with pytest.raises(ValueError, match="Europe/Copenhagen"):
        read_series(path, "x", timezone="Copenhagn")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("HourUTC;HourDK", "2024-01-15 0{0}:00;2024-01-15 0{1}:00"),
        ("HourDK;HourUTC", "2024-01-15 0{1}:00;2024-01-15 0{0}:00"),
        ("Datum bis;Datum von", "15.01.2024 0{2}:00;15.01.2024 0{1}:00"),
        ("Interval End", "2024-01-15 0{2}:00"),
        ("Time (UTC+2)", "2024-01-15 0{2}:00"),
        ("Date;From;To", "2024-01-15;0{1}:00;0{2}:00"),
        ("Date;Hours", "2024-01-15;0{1} - 0{2}"),
        ("Date;Slot", "2024-01-15;0{1}:00-0{2}:00"),
        ("Delivery", "2024-01-15 0{1}:00-0{2}:00"),
        ("Date UTC;Hour", "2024-01-15 00:00:00;{0}"),
        ("Date;HE", "2024-01-15;{2}"),
        ("Date;Time", "20240115;{1}00"),
        ("Year;Month;Day;Hour;Minute", "2024;1;15;{1};0"),
        ("Date;Start;Hour", "2024-01-15;2024-01-15 0{1}:00;{2}"),
    ],
)
def test_time_columns_are_found(save, header, row):
    rows = numbered(row.format(hour, hour + 1, hour + 2) for hour in range(4))
    series = read_series(save(f"{header};x", *rows), "x", timezone=BERLIN)
    assert_in_order(series, pd.date_range("2024-01-15", periods=4, freq="h", tz="UTC"))


def test_two_different_times_are_a_question(save):
    path = save("issued;valid;x", *(f"2024-01-14T12:00Z;2024-01-15T0{h}:00Z;{h}" for h in range(5)))
    with pytest.raises(ValueError, match="time='issued' or time='valid'"):
        read_series(path, "x")
    assert len(read_series(path, "x", time="valid")) == 5


def test_date_may_stand_only_in_the_first_row_of_its_day(save):
    rows = numbered(f"{f'2024-01-1{n // 24 + 5}' * (n % 24 == 0)};{n % 24 + 1}" for n in range(48))
    series = read_series(save("Date;Hour;x", *rows), "x", timezone="UTC")
    assert_in_order(series, pd.date_range("2024-01-15", periods=48, freq="h", tz="UTC"))


def test_interval_within_the_hour(save):
    rows = numbered(f"01/15/2024;{n // 4 + 1};{n % 4 + 1}" for n in range(96))
    path = save("Delivery Date;Delivery Hour;Delivery Interval;x", *rows)
    series = read_series(path, "x", timezone="UTC")
    assert_in_order(series, pd.date_range("2024-01-15", periods=96, freq="15min", tz="UTC"))


def test_part_of_a_day_does_not_show_the_length_of_a_period(save):
    with pytest.raises(ValueError, match="how long a period is"):
        read_series(save("Date;Period;x", "2024-01-15;1;5", "2024-01-15;2;6"), "x", timezone="UTC")


def test_ends_follow_a_change_from_hours_to_quarters(save):
    hours = pd.date_range("2025-09-30", periods=24, freq="h", tz="UTC")
    edges = hours.append(pd.date_range("2025-10-01", periods=97, freq="15min", tz="UTC"))
    assert_in_order(read_series(save("t;x", *numbered(edges[1:])), "x", stamp="end"), edges[:-1])


@given(
    change=st.sampled_from(CHANGES),
    step=st.sampled_from(["15min", "30min", "1h"]),
    style=st.sampled_from(["start", "end on the clock", "start plus length", "period"]),
    newest_first=st.booleans(),
)
def test_changes_of_the_clock_need_no_flag(tmp_path_factory, change, step, style, newest_first):
    starts, length = around(*change, step), pd.Timedelta(step)
    wall = starts.tz_localize(None)
    periods = (starts - starts.normalize()) // length + 1
    stamps = {
        "start": wall,
        "end on the clock": (starts + length).tz_localize(None),
        "start plus length": wall + length,
        "period": [f"{t:%Y-%m-%d};{n}" for t, n in zip(wall, periods, strict=True)],
    }[style]
    header = "Date;Settlement Period;x" if style == "period" else "time;x"
    path = tmp_path_factory.mktemp("change") / "data.csv"
    path.write_text("\n".join([header, *numbered(stamps)[:: -1 if newest_first else 1]]))
    stamp = "start" if style == "start" else "end"
    assert_in_order(read_series(path, "x", timezone=change[0], stamp=stamp), starts)


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2024-03-31", [1, 2, *range(4, 25)]),
        ("2024-03-31", [*range(1, 24)]),
        ("2024-03-31", [0, 1, *range(3, 24)]),
        ("2024-10-27", [1, 2, 3, *range(3, 25)]),
        ("2024-10-27", [1, 2, "3A", "3B", *range(4, 25)]),
        ("2024-10-27", [1, 2, 3, 25, *range(4, 25)]),
        ("2024-10-27", [*range(1, 26)]),
    ],
)
def test_hour_numbers_on_a_day_of_change(save, day, hours):
    path = save("Date;Hour;x", *numbered(f"{day};{hour}" for hour in hours))
    assert_in_order(read_series(path, "x", timezone=BERLIN), around(BERLIN, day)[24:-24])


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("time;Time Zone", lambda t: f"{t:%F %R;%Z}"),
        ("time", lambda t: f"{t:%F %R %Z}"),
        ("time", lambda t: t.isoformat()),
        ("time;is_dst", lambda t: f"{t:%F %R};{'NY'[bool(t.dst())]}"),
        ("time;DSTFlag", lambda t: f"{t:%F %R};{'NY'[t.hour == 2 and not t.dst()]}"),
    ],
)
def test_flagged_rows_may_come_in_any_order(save, header, spell):
    starts = around(BERLIN, "2024-10-27")
    rows = numbered(map(spell, starts))
    path = save(f"{header};x", *rows[1::2], *rows[::2])
    assert_in_order(read_series(path, "x", timezone=BERLIN), starts)


def test_unflagged_repeat_in_no_order_is_refused(save):
    rows = numbered(around(BERLIN, "2024-10-27").tz_localize(None))
    with pytest.raises(ValueError, match="02:00:00' comes twice"):
        read_series(save("time;x", *rows[1::2], *rows[::2]), "x", timezone=BERLIN)


@pytest.mark.parametrize("arrange", [sorted, lambda rows: rows + rows])
def test_repeat_survives_sorting_by_the_clock_and_pasting(save, arrange):
    starts = around(BERLIN, "2024-10-27", "15min")
    rows = [f"{time:%F %R};{number:03}" for number, time in enumerate(starts)]
    assert_in_order(read_series(save("time;x", *arrange(rows)), "x", timezone=BERLIN), starts)


def test_value_at_a_time_that_never_was_is_refused(save):
    rows = ["time;x", "2024-03-31 01:00;", "2024-03-31 03:00;2"]
    assert len(read_series(save(*rows, "2024-03-31 02:00;"), "x", timezone=BERLIN)) == 2
    with pytest.raises(ValueError, match=r"row 4.*does not exist.*fixed offset"):
        read_series(save(*rows, "2024-03-31 02:00;1"), "x", timezone=BERLIN)


def test_long_column_may_change_its_spelling(save):
    starts = pd.date_range("2020-01-01", periods=60_000, freq="15min", tz="UTC")
    stamps = [
        *starts[:55_000].tz_localize(None).astype(str),
        *starts[55_000:].strftime("%d.%m.%Y %R"),
    ]
    series = read_series(save("utc;x", *numbered(stamps)), "x")
    assert (series.index == starts).all()
    assert list(series) == list(range(60_000))
