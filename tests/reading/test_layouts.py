"""A column for each hour, a date in the title, and reports in sections."""

import numpy as np
import pandas as pd
import pytest

from wind_storage_env.reading import describe_file, read_series

BERLIN = "Europe/Berlin"
SPRING, PLAIN, AUTUMN = "2024-03-31", "2024-06-15", "2024-10-27"


def intervals(day, step="1h"):
    after = pd.Timestamp(day) + pd.Timedelta(days=1)
    return pd.date_range(day, after, freq=step, tz=BERLIN, inclusive="left")


def assert_counts_through(series, starts):
    series = series.dropna()
    assert list(series.index) == list(starts)
    assert list(series) == list(range(len(starts)))


def line(*cells):
    return ";".join(map(str, cells))


@pytest.mark.parametrize("day", [SPRING, PLAIN, AUTUMN])
@pytest.mark.parametrize(
    ("header", "column", "step"),
    [
        ([f"H{n}" for n in range(1, 26)], "H", "1h"),
        ([f"Hour {n}" for n in range(1, 25)], "Hour", "1h"),
        ([f"price_{n:02}" for n in range(1, 26)], "price", "1h"),
        ([f"SP{n}" for n in range(1, 51)], "SP", "30min"),
        (range(1, 101), "value", "15min"),
        ([f"H{h}Q{q}" for h in range(1, 26) for q in range(1, 5)], "H", "15min"),
    ],
)
def test_periods_counted_from_midnight(save, day, header, column, step):
    starts = intervals(day, step)
    path = save(line("Date", *header), line(day, *range(len(starts))))
    assert_counts_through(read_series(path, column, timezone=BERLIN), starts)


@pytest.mark.parametrize("day", [SPRING, PLAIN, AUTUMN])
@pytest.mark.parametrize("quarters", [[""], [" Q1", " Q2", " Q3", " Q4"]])
def test_hours_3a_and_3b_follow_the_clock(save, day, quarters):
    hours = [1, 2, "3A", "3B", *range(4, 25)]
    absent = {SPRING: ("3A", "3B"), PLAIN: ("3B",), AUTUMN: ()}[day]
    count = iter(range(100))
    cells = ["" if hour in absent else next(count) for hour in hours for _ in quarters]
    header = [f"Hour {hour}{quarter}" for hour in hours for quarter in quarters]
    path = save("# Auction", line("Delivery day", *header, "Baseload"), line(day, *cells, 7))
    series = read_series(path, "Hour", timezone=BERLIN)
    assert_counts_through(series, intervals(day, f"{60 // len(quarters)}min"))
    assert series.notna().all()
    assert list(read_series(path, "Baseload", timezone=BERLIN)) == [7]


@pytest.mark.parametrize(
    ("header", "step"),
    [
        ([f"{h:02}:00" for h in range(24)], "1h"),
        ([f"{h:02}-{h + 1:02}" for h in range(24)], "1h"),
        (range(24), "1h"),
        ([f"HE{h:02}" for h in range(1, 25)], "1h"),
        ([f"{n // 2 % 24:02}:{n % 2 * 30:02}" for n in range(1, 49)], "30min"),
    ],
)
def test_headers_may_be_times_of_the_clock(save, header, step):
    starts = intervals(PLAIN, step)
    rows = [line(PLAIN, "A", *range(len(starts))), line(PLAIN, "B", *[9] * len(starts))]
    path = save(line("Date", "Zone", *header), *rows)
    summary = describe_file(path, timezone=BERLIN)
    assert summary.labels == {"Zone": ("A", "B")}
    (column,) = summary.columns
    series = read_series(path, column.name, where={"Zone": "A"}, timezone=BERLIN)
    assert_counts_through(series, starts)


@pytest.mark.parametrize("day", [SPRING, PLAIN, AUTUMN])
def test_rows_are_quantities_of_the_day_in_the_title(save, day):
    hours = len(intervals(day))
    path = save(
        f"Exchange;Issued :01/03/2024 - 13:10;;{pd.Timestamp(day):%d/%m/%Y};Prices;",
        "",
        line("", *range(1, hours + 1), ""),
        line("North (EUR/MWh)", *(f"  {n},00" for n in range(hours)), ""),
        line("Volume (MWh)", *["1.234,5"] * hours, ""),
        ";" * hours,
    )
    assert_counts_through(read_series(path, "North", timezone=BERLIN), intervals(day))
    units = [column.unit for column in describe_file(path, timezone=BERLIN).columns]
    assert units == ["EUR/MWh", "MWh"]


@pytest.mark.parametrize("spell", ["{1}", "{0:02}:00 - {1:02}:00", "{0:02}-{1:02}"])
def test_rows_are_hours_of_the_day_in_the_title(save, spell):
    rows = [line(spell.format(hour, hour + 1), hour) for hour in range(24)]
    path = save("Prices for 15.06.2024", "Hour;Price", *rows, "Average;11,5")
    assert_counts_through(read_series(path, "Price", timezone=BERLIN), intervals(PLAIN))


def test_daily_figures_of_many_turbines_are_not_hours(save):
    path = save(line("Date", *(f"WTG{n:02}" for n in range(1, 25))), line(PLAIN, *range(24)))
    assert len(describe_file(path, timezone=BERLIN).columns) == 24


@pytest.mark.parametrize("time", ["2024-06-15 0{0}:00", "17184096{0}0", "2024-06-15;0{0}:00"])
def test_numbered_columns_beside_a_time_of_day_are_not_hours(save, time):
    header = line("Date;Time" if ";" in time else "time", *(f"P{n}" for n in range(1, 25)))
    path = save(
        "Report of 2024-06-16", header, *(line(time.format(n), *[5] * 24) for n in range(3))
    )
    assert len(describe_file(path, timezone=BERLIN).columns) == 24


def test_quarters_of_an_hour_in_one_column(save):
    rows = [f"{AUTUMN};H{n // 4 + 1}Q{n % 4 + 1};{n}" for n in range(100)]
    series = read_series(save("Date;Period;x", *rows), "x", timezone=BERLIN)
    assert_counts_through(series, intervals(AUTUMN, "15min"))


def test_half_a_day_of_settlement_periods_is_not_read_as_hours(save):
    path = save("Date;Settlement Period;x", *(f"{PLAIN};{n};1" for n in range(1, 25)))
    with pytest.raises(ValueError, match="how long a period is"):
        read_series(path, "x", timezone="Europe/London")


@pytest.mark.parametrize(
    ("above", "unit"),
    [
        (("TOA5;mast;CR1000;12", "TIMESTAMP;RECORD;P", "TS;RN;kW", ";;Avg"), "kW"),
        (("Time;Site;P", "Date;String;Number"), None),
    ],
)
def test_names_may_stand_above_rows_of_types(save, above, unit):
    path = save(*above, f"{PLAIN} 00:00;1;5", f"{PLAIN} 00:10;2;7")
    column = describe_file(path, timezone="UTC").columns[-1]
    assert (column.name, column.unit, column.mean) == ("P", unit, 6)


def test_unknown_column_is_told_what_the_hours_are_called(save):
    path = save(line("Date", *range(1, 25)), line(PLAIN, *range(24)))
    with pytest.raises(ValueError, match="each hour or period are read as 'value'"):
        read_series(path, "price", timezone=BERLIN)


def test_year_month_day_and_period_need_no_header(save):
    path = save("PRICES;", *(f"2024;10;27;{n + 1};{n};5.5;" for n in range(25)), "*")
    assert_counts_through(read_series(path, "column 5", timezone=BERLIN), intervals(AUTUMN))


def test_report_in_sections_is_read_by_each_header(save):
    stamps = ["2024/05/20 23:50:00", "2024/05/20 23:55:00", "2024/05/21 00:00:00"]
    path = save(
        "C,REPORT,2024/05/21,00:15:06,1",
        "I,FLOW,1,SETTLEMENTDATE,PERIODID,MWFLOW",
        *(f"D,FLOW,1,{stamp},{286 + n},900" for n, stamp in enumerate(stamps)),
        "I,PRICE,1,SETTLEMENTDATE,PERIODID,RRP,LASTCHANGED",
        *(
            f"D,PRICE,1,{stamp},{286 + n},{n},2024/05/20 23:4{n}:04"
            for n, stamp in enumerate(stamps)
        ),
        'C,"END OF REPORT",10',
    )
    starts = pd.date_range("2024-05-20 13:45Z", periods=3, freq="5min")
    assert_counts_through(read_series(path, "RRP", timezone="+10:00"), starts)


@pytest.mark.parametrize("trailer", ["FTR,2", "T,2", 'X,"END OF FILE",2,2'])
def test_trailer_row_is_passed_over(save, trailer):
    path = save("kind,a,time,b", "R,1,2024-01-15T00:00Z,3", "R,2,2024-01-15T01:00Z,4", trailer)
    np.testing.assert_array_equal(read_series(path, "a"), [1, 2])
    assert describe_file(path).rows == 2
