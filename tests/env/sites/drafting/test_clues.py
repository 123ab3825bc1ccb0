"""Which role a column suggests, from headers as operators and turbines write them."""

import pandas as pd
import pytest

from wind_storage_env.reading import ColumnSummary, FileSummary
from wind_storage_env.reading.units import unit_in_name
from wind_storage_env.sites.drafting.column_hints import column_hint
from wind_storage_env.sites.drafting.inspection import split_file
from wind_storage_env.sites.remedies import as_flags


def suggested(path, name):
    column = ColumnSummary(name, unit_in_name(name) or None, 0.0, 20.0, 90.0, 0)
    start = pd.Timestamp("2024-01-01")
    layout = ("utf-8", ",", (), 24, ("time",), "start", False)
    file = FileSummary(path, *layout, (column,), {}, None, start, start, (), {}, ())
    clue = column_hint(column, file)
    return clue and clue.role


@pytest.mark.parametrize(
    ("path", "name", "role"),
    [
        ("data.csv", "power", "wind"),
        ("scada.csv", "P_avg", "wind"),
        ("farm.csv", "actual", "wind"),
        ("output.csv", "North", "wind"),
        ("data.csv", "Wind Offshore - Actual Aggregated [MW]", "wind"),
        ("data.csv", "Generation - Wind Offshore [MW] Day Ahead", "wind_forecast"),
        ("wind.csv", "DA_1", "wind_forecast"),
        ("wind_forecast.csv", "power", "wind_forecast"),
        ("solar_production.csv", "generation_mw", "solar"),
        ("data.csv", "pv_forecast_kw", "solar_forecast"),
        ("spot.csv", "North", "forward_price"),
        ("wind_farm.csv", "dam", "forward_price"),
        ("day_ahead.csv", "price", "forward_price"),
        ("market.csv", "SM_forecast_1", "price_forecast"),
        ("wind_farm.csv", "rtm", "real_time_price"),
        ("imbalance.csv", "price", "real_time_price"),
        ("20240101rtlbmp_zone.csv", "LBMP ($/MWHr)", "real_time_price"),
        ("data.csv", "Up", "buy_price"),
        ("data.csv", "BalancingPowerPriceDownEUR", "sell_price"),
        ("data.csv", "System Buy Price", "buy_price"),
        ("data.csv", "mFRR_UpPriceEUR", "ancillary_up_price"),
        ("data.csv", "aFRRDownPriceDKK", "ancillary_down_price"),
        ("reserves.csv", "Up", "ancillary_up_price"),
        ("data.csv", "Upward price [EUR/MW]", "ancillary_up_price"),
        ("reserves.csv", "Imbalance price up [EUR/MWh]", "buy_price"),
        ("data.csv", "mFRRMarginalPriceUpEUR", None),
        ("data.csv", "aFRR up price [EUR/MWh]", None),
        ("reserves.csv", "mFRR_UpPurchased", None),
        ("imbalance.csv", "ImbalanceMWh", None),
        ("imbalance_volumes.csv", "Up", None),
        ("spot.csv", "Volume [MWh]", None),
        ("spot.csv", "settlement_period", None),
        ("da_lmps.csv", "congestion_price_da", None),
        ("data.csv", "Intraday Price (EUR/MWh)", None),
        ("data.csv", "Generation - Wind Offshore [MW] Intraday", None),
        ("market.csv", "reg_forecast_1", None),
        ("wind.csv", "RT", None),
        ("wind.csv", "installed_capacity_mw", None),
        ("scada.csv", "Reactive power", None),
        ("scada.csv", "Rotor speed", None),
        ("data.csv", "HydroPower", None),
        ("load.csv", "actual", None),
        ("PRC_LMP_DAM.csv", "MW", "forward_price"),
        ("PRC_LMP_DAM.csv", "OPR_HR", None),
        ("DAM_CapPrices.csv", "ECRS", "ancillary_up_price"),
    ],
)
def test_a_column_suggests_its_role(path, name, role):
    assert suggested(path, name) == role


@pytest.mark.parametrize(
    ("advice", "flags"),
    [
        ("pass timezone=, such as 'UTC'", "pass --timezone, such as 'UTC'"),
        ("pick with where={'Price area': 'N'}", "pick with --where 'Price area=N'"),
        ("pass time=['Date', 'Hour no'] if", "pass --time Date --time 'Hour no' if"),
        ("pass day_first=True or False", "pass --day-first or --month-first"),
        ("decimal=',' for 1.2", "--decimal , for 1.2"),
    ],
)
def test_the_readers_advice_becomes_flags(advice, flags):
    assert as_flags(advice) == flags


def test_a_colon_names_a_file_only_after_a_files_name():
    files = ["data/2024-05.csv", "data/spot.csv"]
    assert split_file("-05:00", files) == ([], "-05:00")
    assert split_file("spot.csv:-05:00", files) == (["data/spot.csv"], "-05:00")
    assert split_file("20*:a:b", files) == (["data/2024-05.csv"], "a:b")
