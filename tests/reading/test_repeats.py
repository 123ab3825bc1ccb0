"""Several rows for one time: turbines, revisions and forecasts; and each value's row and unit."""

import numpy as np
import pandas as pd
import pytest

from wind_storage_env.reading import describe_file, read_intervals, read_series

BERLIN = "Europe/Berlin"
HOURS = pd.date_range("2024-10-27", periods=6, freq="h", tz=BERLIN)
T0, T1, T2 = (f"2024-01-15T0{hour}:00Z" for hour in range(3))


@pytest.mark.parametrize("by_turbine", [True, False])
@pytest.mark.parametrize("names", [("T1", "T2", "T3"), (7, 8, 9)])
def test_turbines_are_summed_through_the_repeated_hour(save, by_turbine, names):
    pairs = [(n, k) for n in range(6) for k in range(3) if (n, k) != (4, 1)]
    pairs.sort(key=lambda pair: pair[by_turbine])
    rows = [f"{names[k]};{HOURS[n]:%F %R};{'ok' if n else 'slow'};{n + 10 * k}" for n, k in pairs]
    path = save("id;time;state;power", *rows, rows[0])
    total = read_series(path, "power", timezone=BERLIN, combine="sum")
    assert list(total.index) == list(HOURS)
    np.testing.assert_array_equal(total, [30, 33, 36, 39, np.nan, 45])
    mean = read_series(path, "power", timezone=BERLIN, combine="mean")
    np.testing.assert_array_equal(mean, total / 3)
    summary = describe_file(path, timezone=BERLIN, combine="sum")
    assert not summary.questions
    assert (summary.columns[-1].max, summary.columns[-1].missing) == (45, 1)


def test_turbines_of_two_farms_may_share_names(save):
    rows = [f"{t};{farm};{name};1" for t in (T0, T1) for farm in "AB" for name in ("T1", "T2")]
    assert list(read_series(save("time;farm;turbine;x", *rows), "x", combine="sum")) == [4, 4]


def test_a_file_for_each_turbine_is_summed(save, tmp_path):
    save("time;x", f"{T0};1", f"{T1};1", f"{T2};1", name="a.csv")
    save("time;x", f"{T0};1", f"{T2};2", name="b.csv")
    np.testing.assert_array_equal(read_series(tmp_path, "x", combine="sum"), [2, np.nan, 3])


def test_revisions_are_chosen_not_summed(save):
    path = save("time;x", f"{T0};1", f"{T1};2", f"{T2};3", f"{T1};5", f"{T1};")
    for combine in (None, "sum"):
        with pytest.raises(ValueError, match="combine='first' or 'last'"):
            read_series(path, "x", combine=combine)
    assert "combine" in describe_file(path).questions
    assert list(read_series(path, "x", combine="first")) == [1, 2, 3]
    assert list(read_series(path, "x", combine="last")) == [1, 5, 3]


def test_copies_may_differ_in_the_last_digit(save):
    assert list(read_series(save("time;x", f"{T0};0.3", f"{T0};{0.1 + 0.2}"), "x")) == [0.3]


def test_every_issue_of_a_forecast_is_kept(save):
    issues = pd.to_datetime(["2024-10-26 08:00", "2024-10-26 20:00"]).tz_localize(BERLIN)
    rows = [
        f"{issue:%F %R};{hour:%F %R};{10 * k + n}"
        for k, issue in enumerate(issues)
        for n, hour in enumerate(HOURS)
    ]
    path = save("a;b;x", *rows)
    read = read_intervals(path, "x", issued="a", timezone=BERLIN)
    assert list(zip(read.index, read.issued, read.value, strict=True)) == [
        (hour, issue, 10 * k + n) for n, hour in enumerate(HOURS) for k, issue in enumerate(issues)
    ]
    assert (read.end - read.index == pd.Timedelta("1h")).all()
    assert describe_file(path, time="b", timezone=BERLIN).issue_column == "a"
    assert not describe_file(path, issued="a", timezone=BERLIN).questions
    with pytest.raises(ValueError, match="issued='a'"):
        read_series(path, "x", time="b", timezone=BERLIN)


def test_issue_in_the_repeated_hour_is_taken_as_late(save):
    path = save("issued;valid;x", "2024-10-27 02:30;2024-10-28 00:00;1")
    issued = read_intervals(path, "x", issued="issued", timezone=BERLIN).issued
    assert list(issued) == [pd.Timestamp("2024-10-27 01:30Z")]


@pytest.mark.parametrize(("other", "found"), [("issue_time_utc", True), ("HourUTC", False)])
def test_issue_column_is_known_by_name_though_it_looks_like_a_zone(save, other, found):
    path = save(
        f"{other};valid;x", *(f"2024-01-15 0{h}:00;2024-01-15 0{h + 1}:00;1" for h in range(4))
    )
    summary = describe_file(path, timezone=BERLIN)
    assert (summary.issue_column == other, "time" in summary.questions) == (found, found)
    assert summary.time == ("valid" if found else other,)
    read = read_intervals(path, "x", time="valid", timezone=BERLIN)
    assert read.attrs["issue_column"] == summary.issue_column


def test_issue_and_lead_are_not_taken_for_the_delivery(save):
    with pytest.raises(ValueError, match="'issued' looks like a time of issue"):
        read_series(save("issued;lead;x", f"{T0};24;1", f"{T1};24;2"), "x")


def test_each_value_knows_its_row(save):
    path = save("Title", "time;x", f"{T1};1", "", "2026-01-15T00:00Z;2", f"{T0};3")
    read = read_intervals(path, "x")
    assert list(read.row) == [6, 3, 5]
    assert set(read.file) == {str(path)}


@pytest.mark.parametrize(
    ("lines", "unit", "currency"),
    [
        (("time;SpotPriceDKK", f"{T0};1"), "DKK", "DKK"),
        (("time;Price [Currency/MWh];Currency", f"{T0};1;PLN"), "PLN/MWh", "PLN"),
        (("time;price;currency;unit", f"{T0};1;SEK;kWh"), "SEK/kWh", "SEK"),
        (("time;value;Unit", f"{T0};1;kW"), "kW", None),
        (("time;power;Unit;Currency", f"{T0};1;T1;EUR"), None, None),
        (("time;price", f"{T0};£1"), "£", "GBP"),
        (("Prices in NOK/MWh", "time;Oslo", f"{T0};1"), "NOK/MWh", "NOK"),
    ],
)
def test_unit_and_currency_are_found(save, lines, unit, currency):
    (column,) = describe_file(save(*lines)).columns
    assert (column.unit, column.currency) == (unit, currency)
    attrs = read_intervals(save(*lines), column.name).attrs
    assert (attrs["unit"], attrs["currency"]) == (unit, currency)


def test_rows_in_two_currencies_are_refused(save):
    path = save("time;price;currency", f"{T0};10;EUR", f"{T1};75;DKK")
    with pytest.raises(ValueError, match=r"'EUR', 'DKK'.*where="):
        read_series(path, "price")


@pytest.mark.parametrize(("second", "asks"), [(T2, True), ("2024-01-15T03:00Z", False)])
def test_zone_with_few_rows_is_shown(save, second, asks):
    rows = [f"{time};A;1" for time in (T0, T1, T2)]
    summary = describe_file(save("time;area;x", *rows, f"{second};B;2"))
    assert summary.labels == {"area": ("A", "B")}
    assert ("where" in summary.questions) == asks
