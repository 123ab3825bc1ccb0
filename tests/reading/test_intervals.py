"""Where intervals start and end: stamps at the end, uneven lengths, coarse values, named zones."""

import numpy as np
import pandas as pd
import pytest

from wind_storage_env.reading import describe_file, read_intervals, read_series

BERLIN = "Europe/Berlin"
DAY = pd.Timestamp("2024-01-15", tz="UTC")


def minutes(times):
    return list((pd.DatetimeIndex(times) - DAY) / pd.Timedelta("1min"))


def at(minute):
    return f"{DAY + pd.Timedelta(minutes=minute):%F %R}"


def test_uneven_interval_starts_at_the_stamp_before_and_a_gap_stays(save):
    ends = [5, 10, 12, 15, 20, 26, 30, 35, 40, 60, 65]
    path = save("utc;x", *(f"{at(end)};{100 * (end == 12)}" for end in ends))
    read = read_intervals(path, "x", stamp="end")
    assert minutes(read.end) == ends
    assert minutes(read.index) == [0, 5, 10, 12, 15, 20, 26, 30, 35, 55, 60]
    assert describe_file(path, stamp="end").columns[0].mean == pytest.approx(100 * 2 / 50)


@pytest.mark.parametrize(
    ("header", "joiner"), [("utc", " - "), ("utc", "/"), ("from utc;to utc", ";")]
)
def test_stated_ends_give_the_lengths(save, header, joiner):
    spans = [(0, 420), (420, 1140), (1140, 1200), (1380, 1440)]
    path = save(f"{header};x", *(f"{at(start)}{joiner}{at(end)};1" for start, end in spans))
    read = read_intervals(path, "x")
    assert list(zip(minutes(read.index), minutes(read.end), strict=True)) == spans


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_blocks_of_four_hours_stay_joined_when_the_clock_changes(save, day):
    rows = [f"{day};{hour:02}:00-{hour + 4:02}:00;1" for hour in range(0, 24, 4)]
    read = read_intervals(save("Date;Block;x", *rows), "x", timezone=BERLIN)
    assert list(read.end[:-1]) == list(read.index[1:])


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_hourly_values_on_a_finer_grid_are_hours_until_the_grid_fills(save, stamp):
    stamped = [15 * n + 15 * (stamp == "end") for n in range(48)]
    cells = [
        n if (minute % 60 == 0 or n >= 32) and n // 4 != 2 else "-"
        for n, minute in enumerate(stamped)
    ]
    cells[41] = "-"
    path = save("utc;x", *(f"{at(m)};{cell}" for m, cell in zip(stamped, cells, strict=True)))
    read = read_intervals(path, "x", stamp=stamp)
    edges = [*range(0, 480, 60), *range(480, 721, 15)]
    assert (minutes(read.index), minutes(read.end)) == (edges[:-1], edges[1:])
    assert minutes(read.index[read.value.isna()]) == [120, 615]
    np.testing.assert_array_equal(read_series(path, "x", stamp=stamp), read.value)


def test_summary_gives_a_coarse_column_its_own_step(save):
    path = save("utc;a;b", *(f"{at(15 * n)};{'-' if n % 4 else n};{n}" for n in range(12)))
    coarse, fine = describe_file(path).columns
    assert (coarse.step, coarse.missing, coarse.mean) == (pd.Timedelta("1h"), 0, 4)
    assert fine.step is None


def test_change_of_resolution_is_no_gap(save):
    starts = [*range(0, 480, 60), *range(480, 720, 15)]
    summary = describe_file(save("utc;x", *(f"{at(start)};1" for start in starts)))
    assert summary.steps == (pd.Timedelta("1h"), pd.Timedelta("15min"))
    assert not summary.gaps


def test_period_numbers_show_which_end_is_stamped(save):
    def read(periods, shift):
        rows = [f"{at(30 * (period + shift))};{period};1" for period in periods]
        return minutes(read_series(save("utc;period;x", *rows), "x", time="utc").index)

    assert read([46, 47, 48], shift=0) == read([46, 47, 48], shift=-1) == [1350, 1380, 1410]
    assert read([0, 1, 2], shift=0) == [0, 30, 60]
    with pytest.raises(ValueError, match=r"'period' numbers.*stamp='end'"):
        read([5, 6, 7], shift=0)


def test_span_from_one_step_to_midnight_is_a_question(save):
    path = save("utc;x", *(f"{at(30 * n)};{n}" for n in range(1, 49)))
    with pytest.raises(ValueError, match=r"row 2.*stamp='end'"):
        read_series(path, "x")
    assert "stamp" in describe_file(path).questions
    assert minutes(read_series(path, "x", stamp="end").index)[0] == 0
    assert minutes(read_series(path, "x", stamp="start").index)[0] == 30


def test_day_that_runs_to_24_00_is_stamped_at_the_end(save):
    path = save("date;utc time;x", *(f"2024-01-15;{hour:02}:00;1" for hour in range(1, 25)))
    assert minutes(read_series(path, "x").index) == list(range(0, 1440, 60))


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("timezone", [None, BERLIN, "UTC"])
def test_ranges_name_their_zone_only_near_the_change(save, day, timezone):
    edges = pd.date_range(day, periods=25, freq="15min", tz=BERLIN)
    stamps = [f"{t:%d/%m/%Y %T}" + (f" ({t:%Z})" if t.hour == 2 else "") for t in edges]
    rows = [f"{stamps[n]} - {stamps[n + 1]},{n}" for n in range(24)]
    read = read_intervals(save("MTU (CET/CEST),x", *rows), "x", timezone=timezone)
    assert (list(read.index), list(read.end)) == (list(edges[:-1]), list(edges[1:]))
    assert list(read.value) == list(range(24))


@pytest.mark.parametrize(
    ("cell", "hour"),
    [
        ("15.07.2024 12:00 - 15.07.2024 13:00 (UTC)", 12),
        ("15.07.2024 12:00 - 15.07.2024 13:00 (CET/CEST)", 10),
        ("2024-07-15 12:00 EDT", 16),
        ("2024-07-15 12:00 BST", 11),
        ("2024-07-15 12:00:00 America/New_York", 16),
        ("Mon Jul 15 12:00:00 CEST 2024", 10),
    ],
)
def test_zone_in_the_stamp_overrules_another(save, cell, hour):
    path = save("MTU;x", f"{cell};1")
    assert read_series(path, "x", timezone="Europe/Helsinki").index[0].hour == hour
    assert not describe_file(path).needs_timezone


@pytest.mark.parametrize(("zone", "hour"), [("UTC", 12), ("+05:00", 7), ("CEST", 10)])
def test_zone_may_have_a_column_of_its_own(save, zone, hour):
    path = save("Datum;Zeitzone;von;bis;x", f"15.07.2024;{zone};12:00;12:15;1")
    assert read_series(path, "x", timezone="Europe/Helsinki").index[0].hour == hour


def test_late_stamps_do_not_hide_a_missing_row(save):
    rows = [f"{at(10 * n)}:0{n % 3};1" for n in range(20) if n != 9]
    assert len(describe_file(save("utc;x", *rows)).gaps) == 1


def test_part_of_a_day_under_aemos_header_is_a_question(save):
    path = save("SETTLEMENTDATE;RRP", *(f"{at(minute)};1" for minute in (65, 70, 75)))
    with pytest.raises(ValueError, match="stamp='end'"):
        read_series(path, "RRP", timezone="+10:00")


def test_winter_name_refuses_a_zone_that_it_cannot_be(save):
    path = save("Delivery Start (CET);x", "2024-07-15 12:00;1")
    with pytest.raises(ValueError, match=r"in CET, not in UTC.*'\+01:00'"):
        read_series(path, "x", timezone="UTC")
    assert read_series(path, "x", timezone="Europe/Oslo").index[0].hour == 10


@pytest.mark.parametrize(
    "spelling", ["%d %m %Y %R", "%Y %m %d %R", "%Y. %m. %d. %R", "%d / %m / %Y %R"]
)
def test_dates_with_spaces(save, spelling):
    times = pd.date_range(DAY, periods=3, freq="10min")
    path = save("Date/Time,x", *(f"{time:{spelling}},5" for time in times))
    assert list(read_series(path, "x", timezone="UTC").index) == list(times)
