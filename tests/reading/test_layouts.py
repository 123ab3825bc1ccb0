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


def ending_quarters(day):
    """A header of quarter-hours up to 0:00, the repeated hour's columns, and a day's values."""
    header = [f"{minutes // 60 % 24}:{minutes % 60:02}" for minutes in range(15, 1441, 15)]
    repeats = [f"{time} (DST)" for time in ("02:15", "02:30", "02:45", "03:00")]
    values = list(range(len(intervals(day, "15min"))))
    if day == AUTUMN:
        return header, repeats, values[:12] + values[16:], values[12:16]
    return header, repeats, values[:8] + [""] * (96 - len(values)) + values[8:], [""] * 4


@pytest.mark.parametrize("day", [SPRING, PLAIN, AUTUMN])
@pytest.mark.parametrize("at", [12, 96])
@pytest.mark.parametrize("total", ["Total", "Yhteensä"])
def test_quarters_across_with_a_total_and_columns_for_the_repeated_hour(save, day, at, total):
    header, repeats, values, repeated = ending_quarters(day)
    path = save(
        line("Date", "Fuel", total, *header[:at], *repeats, *header[at:]),
        line(day, "Gas", 52560.13, *[7] * 100),
        line(day, "Wind", 41000.25, *values[:at], *repeated, *values[at:]),
    )
    series = read_series(path, "value", where={"Fuel": "Wind"}, timezone=BERLIN)
    assert_counts_through(series, intervals(day, "15min"))


def test_a_total_before_the_hours_is_a_daily_series(save):
    rows = [line(f"2024-06-{day}", 30000.5 + day, *range(24)) for day in (14, 15)]
    path = save(line("Date", "Total", *(f"HE{hour}" for hour in range(1, 25))), *rows)
    assert list(read_series(path, "Total", timezone="UTC")) == [30014.5, 30015.5]
    assert [column.name for column in describe_file(path, timezone="UTC").columns] == ["HE"]


@pytest.mark.parametrize(
    ("above", "row", "column"),
    [
        ([",0"], "{time},{value}", "0"),
        (["Prices", "", ",0"], "{time},{value}", "0"),
        ([",101,102"], "{time},5,{value}", "102"),
        (["0,1"], "{time},{value}", "1"),
        ([",0,1"], "{value},{time},{value}", "1"),
        ([",,0"], "{time},North,{value}", "0"),
    ],
)
def test_columns_named_by_numbers(save, above, row, column):
    starts = intervals(PLAIN)
    path = save(*above, *(row.format(time=time, value=at) for at, time in enumerate(starts)))
    assert_counts_through(read_series(path, column), starts)


def test_a_first_row_with_no_time_is_no_header(save):
    path = save("time,price", ",0", "2024-06-15T01:00Z,1", "2024-06-15T02:00Z,2")
    with pytest.raises(ValueError, match="row 2"):
        read_series(path, "price")


@pytest.mark.parametrize("midnight", ["24:00", "0:00"])
@pytest.mark.parametrize(("first", "last"), [(0, 48), (0, 26), (5, 48), (5, 30)])
def test_days_that_close_at_midnight_have_end_stamps_though_cut_short(save, midnight, first, last):
    times = [*(f"{hour}:00" for hour in range(1, 24)), midnight]
    rows = [line(f"2024-06-{15 + n // 24}", times[n % 24], n - first) for n in range(first, last)]
    series = read_series(save("Date;Time;Solar", *rows), "Solar", timezone=BERLIN)
    assert_counts_through(series, pd.date_range(PLAIN, periods=48, freq="h", tz=BERLIN)[first:last])


@pytest.mark.parametrize("day", [SPRING, PLAIN, AUTUMN])
@pytest.mark.parametrize(
    "product", ["NEGPOS_{:02}_{:02}", "{:02}_{:02}", "Block {:02}-{:02}", "aFRR_up_{:02}_{:02}"]
)
def test_product_names_give_the_interval(save, day, product):
    after = (pd.Timestamp(day) + pd.Timedelta(days=1)).date()
    rows = [line(day, after, product.format(4 * n, 4 * n + 4), n) for n in range(6)]
    series = read_series(save("DATE_FROM;DATE_TO;PRODUCT;PRICE", *rows), "PRICE", timezone=BERLIN)
    assert_counts_through(series, pd.date_range(day, periods=6, freq="4h").tz_localize(BERLIN))


def test_products_of_two_directions_are_picked_by_name(save):
    rows = [
        line(PLAIN, f"{name}_{4 * n:02}_{4 * n + 4:02}", n + extra)
        for name, extra in (("NEG", 50), ("POS", 0))
        for n in range(6)
    ]
    path = save("DATE;PRODUCT;PRICE", *rows)
    assert describe_file(path, timezone=BERLIN).labels == {"PRODUCT": ("NEG", "POS")}
    with pytest.raises(ValueError, match=r"where=\{'PRODUCT': 'NEG'\} \(of 'NEG', 'POS'\)"):
        read_series(path, "PRICE", timezone=BERLIN)
    series = read_series(path, "PRICE", timezone=BERLIN, where={"PRODUCT": "POS"})
    assert_counts_through(series, intervals(PLAIN, "4h"))


def test_a_turbines_name_is_no_product(save):
    path = save("Date;Name;Energy", "2024-06-15;WTG_01_02;5", "2024-06-16;WTG_01_02;6")
    assert list(read_series(path, "Energy", timezone="UTC").index.hour) == [0, 0]


@pytest.mark.parametrize(("code", "step"), [("{}", "30min"), ("K{}", "1h"), ("POS_{:03}", "15min")])
def test_period_numbers_under_any_header_are_offered_as_the_time(save, code, step):
    starts = intervals(PLAIN, step)
    rows = [
        line(PLAIN, area, code.format(n + 1), f"{n + extra}.0")
        for n in range(len(starts))
        for area, extra in (("East", 0), ("West", 500))
    ]
    path = save("Päivä;Alue;Koodi;Hinta", *rows)
    advice = "time=['Päivä', 'Koodi']"
    questions = describe_file(path, timezone=BERLIN).questions
    assert list(questions) == ["time"]
    assert advice in questions["time"]
    with pytest.raises(ValueError, match="periods of a day") as error:
        read_series(path, "Hinta", timezone=BERLIN)
    assert (error.value.option, advice in str(error.value)) == ("time", True)
    options = {"time": ["Päivä", "Koodi"], "where": {"Alue": "East"}, "timezone": BERLIN}
    assert_counts_through(read_series(path, "Hinta", **options), starts)


def test_numbered_turbines_and_blocks_are_not_read_as_hours(save):
    path = save("Date;Turbine;Energy", *(line(PLAIN, n, n + 0.5) for n in range(1, 25)))
    assert list(describe_file(path, timezone=BERLIN).questions) == ["where"]
    path = save("Date;EFA;Price", *(line(PLAIN, n, n + 0.5) for n in range(1, 7)))
    with pytest.raises(ValueError, match="how long a period is"):
        read_series(path, "Price", time=["Date", "EFA"], timezone=BERLIN)


def test_a_total_of_the_period_numbers_does_not_make_them_times(save):
    rows = ["Date;Period;Price", *(line(PLAIN, n + 1, n) for n in range(48))]
    series = read_series(save(*rows, "Total;1176;1128"), "Price", timezone=BERLIN)
    assert_counts_through(series, intervals(PLAIN, "30min"))
    with pytest.raises(ValueError, match=r"row 50.*1176"):
        read_series(save(*rows, ";1176;1128"), "Price", timezone=BERLIN)
