"""Operators' own files, against figures computed apart from the project."""

import numpy as np
import pandas as pd
import pytest

from wind_storage_env.reading import describe_file, read_series

SPOT = "energinet/Elspotprices.csv"
DANISH = {"timezone": "Europe/Copenhagen"}
WEST = {"where": {"Name": "WEST"}, "timezone": "America/New_York", "day_first": False}
HUB = {"where": {"Settlement Point": "HB_WEST"}, "timezone": "America/Chicago"}
WARSAW, BERLIN = {"timezone": "Europe/Warsaw"}, {"timezone": "Europe/Berlin"}

EXPORTS = [
    (SPOT, "SpotPriceEUR", {}, 1681, 76.9117, "2024-10-27 00:00", 82.23),
    (SPOT, "SpotPriceEUR", DANISH, 1681, 76.9117, "2024-10-27 00:00", 82.23),
    (SPOT, "SpotPriceEUR", DANISH | {"time": "HourDK"}, 1681, 76.9117, "2024-10-27 00:00", 82.23),
    ("energinet/Regulating*", "ImbalancePriceEUR", {}, 841, 85.1925, None, None),
    ("entsoe", "Day-ahead Price", WARSAW, 8760, 166.7197, "2022-10-30 00:00", 99.96),
    ("smard/*.csv", "Deutschland/Luxemburg", BERLIN, 8784, 78.5120, "2024-10-27 01:00", 80.43),
    ("pjm/da_hrl_lmps.csv", "total_lmp_da", {}, 8737, 51.1690, None, None),
    ("nyiso/20171105*", "LBMP", WEST, 25, 10.9332, None, None),
    ("nyiso/20170312*", "LBMP", WEST, 23, 28.3035, None, None),
    ("ercot/*", "Settlement Point Price", HUB, 8760, 38.0424, "2014-11-02 07:00", 16.5),
]


def assert_regular(series, step):
    assert (series.index.diff()[1:] == pd.Timedelta(step)).all()
    assert series.notna().all()


@pytest.mark.parametrize(("file", "column", "options", "hours", "mean", "time", "value"), EXPORTS)
def test_export_gives_its_known_figures(data, file, column, options, hours, mean, time, value):
    series = read_series(data / "exports" / file, column, **options)
    assert len(series) == hours
    assert series.mean() == pytest.approx(mean, abs=5e-5)
    assert_regular(series, "1h")
    if time:
        assert series[pd.Timestamp(time, tz="UTC")] == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize(
    ("file", "column", "time", "zone"),
    [
        ("pjm/wind_gen.csv", "wind_generation_mw", "datetime_beginning_ept", "America/New_York"),
        ("pjm/rt_hrl_lmps.csv", "total_lmp_rt", "datetime_beginning_ept", "America/New_York"),
        ("energinet/ElectricityBalanceNonv.csv", "OnshoreWind", "HourDK", "Europe/Copenhagen"),
    ],
)
def test_either_time_column_gives_the_same_series(data, file, column, time, zone):
    path = data / "exports" / file
    pd.testing.assert_series_equal(
        read_series(path, column, timezone=zone),
        read_series(path, column, time=time, timezone=zone),
    )


@pytest.mark.parametrize(
    ("file", "column", "step"),
    [("Market2021.csv", "SM_cleared", "1h"), ("Winddata2021_15min.csv", "Measurement", "15min")],
)
def test_danish_year_keeps_the_order_of_its_rows(data, file, column, step):
    path = data / "dk1-2021" / file
    series = read_series(path, column, timezone="+01:00")
    np.testing.assert_allclose(series, pd.read_csv(path)[column])
    assert series.index[0] == pd.Timestamp("2020-12-31 23:00Z")
    assert_regular(series, step)


@pytest.mark.parametrize("time", [["DATE-GMT", "TIME-GMT"], None])
def test_pjm_wind_is_stamped_at_the_end_of_the_hour(data, time):
    path = data / "pjm-2004" / "Wind.CSV"
    series = read_series(path, "OBSPWR", time=time, stamp="end")
    np.testing.assert_allclose(series, pd.read_csv(path)["OBSPWR"])
    assert series.index[0] == pd.Timestamp("2004-01-01 00:00Z")
    assert_regular(series, "1h")


def test_summary_of_a_long_local_file_asks_three_questions(data):
    summary = describe_file(data / "exports/nyiso/20171105damlbmp_zone.csv")
    assert set(summary.questions) == {"day_first", "timezone", "where"}
    assert list(summary.labels) == ["Name", "PTID"]
    assert summary.columns[0].unit == "$/MWHr"


@pytest.mark.parametrize(
    ("file", "column", "time", "options"),
    [
        ("dk2-2024/Actual*", "Wind Offshore - Actual Aggregated [MW]", "MTU", {}),
        ("dk2-2024/Gen*", "Generation - Wind Offshore [MW] Day Ahead/ BZN|DK2", "MTU (UTC)", {}),
        ("dk2-2024/Spot*", "DK2_DKK", "ts", {"timezone": "UTC"}),
        ("dk2-2024/Balancing*", "ImbalancePriceDKK", "ts", {"timezone": "UTC"}),
        ("dk2-2024/MfrrReserves*", "mFRR_UpPriceEUR", "HourUTC", {}),
        ("dk2-2024/mFRRCapacity*", "mFRR_UpPriceEUR", "HourUTC", {"where": {"PriceArea": "DK2"}}),
        ("heftcom-2024/day_ahead*", "price", "timestamp_utc", {}),
        ("heftcom-2024/wind*", "generation_mw", "timestamp_utc", {}),
        ("heftcom-2024/solar*", "generation_mw", "timestamp_utc", {"combine": "first"}),
        ("heftcom-2024/imbalance*", "imbalance_price", "timestamp_utc", {"combine": "first"}),
    ],
)
def test_raw_file_reads_as_pandas_does_when_told_the_layout(data, file, column, time, options):
    layout = {"sep": ";", "decimal": ","} if time == "HourUTC" else {}
    table = pd.concat(pd.read_csv(path, **layout) for path in sorted(data.glob(file)))
    if "where" in options:
        table = table[table.PriceArea == "DK2"]
    starts = pd.to_datetime(table[time].str[:16].to_numpy(), dayfirst="MTU" in time, utc=True)
    expected = table[column].groupby(starts).first()
    series = read_series(data / file, column, **options)
    assert series.index.equals(expected.index.as_unit("us"))
    np.testing.assert_allclose(series, expected, rtol=1e-12)
