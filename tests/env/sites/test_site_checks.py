"""What the checks find in a site, and that they find nothing in good data."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from wind_storage_env.sites.roles import contradiction


def test_a_good_site_has_its_facts_and_no_warning(site):
    check = site.check()
    assert check.errors == check.warnings == []
    wind = check.series["wind"]
    assert (wind.start, wind.step_seconds, wind.rows) == (site.hours[0], 3600, 480)
    assert (wind.low, wind.high) == (site.wind.min(), site.wind.max())
    assert wind.values == pytest.approx(site.wind)


def test_a_site_that_would_not_run_is_still_shown(site):
    wind = site.wind.copy()
    wind[[5, 50, 51]] = np.nan
    site.add("wind", "Wind direction", wind, unit="MW")
    site.driver["real_time_price"]["file"] = "nowhere.csv"
    check = site.check()
    assert [f.kind for f in check.findings if f.level == "error"] == ["reading", "role", "gap"]
    assert [gap.hours for gap in check.series["wind"].gaps] == [2, 1]
    assert check.series["wind"].missing_share == 3 / 480


def test_series_that_share_no_days_are_shown_on_their_own(site):
    site.add("wind", "Farm", site.wind, site.hours + pd.Timedelta(days=365), unit="MW")
    check = site.check()
    assert check.times is None
    assert "4 whole days" in check.errors[0]
    assert check.series["wind"].values == pytest.approx(site.wind)


@pytest.mark.parametrize(
    ("role", "header", "found"),
    [
        ("wind", "mean_wind_dir", "a wind direction"),
        ("wind", "Ws_avg", "a wind speed"),
        ("wind", "SpotPriceEUR", "a price"),
        ("solar", "DE [€/MWh]", "a price"),
        ("solar", "Irradiance", "another measurement"),
        ("forward_price", "wind_mw", "output or a volume"),
        ("forward_price", "OffshoreWindPower", "output or a volume"),
        ("real_time_price", "ImbalanceMWh", "output or a volume"),
        ("real_time_price", "Reserve price EUR/MW", "a reserve price"),
        ("wind", "Speedwell Hill [MW]", None),
        ("wind", "OBSPWR", None),
        ("forward_price", "price_eur_mwh", None),
        ("forward_price", "spot_mwh", None),
        ("forward_price", "AMARILLO_WIND_NODE", None),
        ("buy_price", "BalancingPowerPriceUpEUR", None),
        ("real_time_price", "LBMP ($/MWHr)", None),
    ],
)
def test_a_header_is_held_against_its_role(role, header, found):
    assert contradiction(role, header, None) == found


def test_a_contradiction_stops_the_run_unless_the_series_is_trusted(site):
    site.add("wind", "Wind speed", site.wind, unit="MW")
    with pytest.raises(ValueError, match="needs a power curve"):
        site.record()
    site.driver["wind"]["trust"] = True
    assert site.record().wind == pytest.approx(site.wind)
    assert "is a wind speed" in site.check().warnings[0]


def test_a_direction_is_known_by_its_values(site):
    site.add("wind", "Wa", (10 * site.wind + 260) % 360, unit="MW")
    with pytest.raises(ValueError, match="is a wind direction"):
        site.record()


def test_one_column_does_not_play_two_roles(site):
    site.driver["wind_forecast"] = site.driver["wind"]
    with pytest.raises(ValueError, match="cannot fill both roles"):
        site.record()
    del site.driver["wind_forecast"]
    site.driver["real_time_price"] = site.driver["forward_price"]
    assert any("costs nothing" in warning for warning in site.check().warnings)
    site.add("real_time_price", "Imbalance", site.imbalance)
    site.add("forward_price", "Zone 1", site.wind)
    assert "cannot fill both roles" in site.check().errors[0]


@pytest.mark.parametrize(
    ("role", "header", "factor", "wrong", "right"),
    [
        ("wind", "Farm [kW]", 1000, {"unit": "MW"}, {"unit": "kW"}),
        ("wind", "Farm [kW]", 1000, {"unit": "MW", "scale": 0.5}, {"unit": "MW", "scale": 0.001}),
        ("wind", "Farm [%]", 5, {"unit": "MW"}, {"unit": "MW", "scale": 0.2}),
        ("forward_price", "spot_eur_kwh", 0.001, {}, {"unit": "per kWh"}),
        ("forward_price", "Spot [ct/kWh]", 0.1, {"unit": "per kWh"}, {"scale": 10}),
    ],
)
def test_a_headers_unit_is_held_against_the_declared_one(site, role, header, factor, wrong, right):
    expected = site.record().table
    values = factor * (site.wind if role == "wind" else site.spot)
    site.add(role, header, values, **wrong)
    with pytest.raises(ValueError, match="by its file, but is taken as"):
        site.record()
    site.add(role, header, values, **right)
    assert site.record().table == pytest.approx(expected)


def test_energy_in_a_quarter_is_not_taken_for_power(site):
    quarters = pd.date_range("2024-03-01", periods=4 * 480, freq="15min")
    site.add("wind", "Farm [MWh]", site.wind.repeat(4) / 4, quarters, unit="MW")
    with pytest.raises(ValueError, match='Set unit = "MWh"'):
        site.record()


@pytest.mark.parametrize("key", ["rate", "scale"])
@pytest.mark.parametrize("label", ["EUR", "currency"])
def test_two_currencies_stop_the_run_until_a_rate_is_given(site, key, label):
    site.add("forward_price", "Spot [€/MWh]", site.spot)
    site.add("real_time_price", "ImbalanceGBP", 0.8 * site.imbalance)
    with pytest.raises(ValueError, match=r"is in GBP, but .* EUR\. .* set rate"):
        site.record(currency=label)
    site.driver["real_time_price"][key] = 1.25
    assert site.record(currency=label).buy_price == pytest.approx(site.imbalance)


def test_a_rate_on_only_one_of_two_prices_in_one_currency_is_refused(site):
    site.add("forward_price", "SpotGBP", site.spot, rate=1.2)
    site.add("real_time_price", "ImbalanceGBP", site.imbalance)
    with pytest.raises(ValueError, match=r"forward_price.* has a rate.*real_time_price is in GBP"):
        site.record()


def test_output_that_goes_far_below_zero_is_not_clipped_in_silence(site):
    site.add("wind", "Zone 1", site.wind - 5, unit="MW")
    assert "Clipped" in site.check().warnings[0]


def test_a_currency_label_must_be_that_of_the_prices(site):
    site.add("forward_price", "Spot [$/MWh]", site.spot)
    assert site.check(currency="AUD").errors == []
    assert "site's currency is EUR" in site.check(currency="EUR").errors[0]


def test_another_currency_is_known_by_its_size_where_no_header_names_it(site):
    site.add("real_time_price", "Imbalance", 7.5 * site.imbalance)
    with pytest.raises(ValueError, match=r"a factor of 7\.\d.*rate"):
        site.record()


def test_kilowatts_with_no_header_and_no_nameplate_are_noticed(site):
    site.add("wind", "Farm", 1000 * site.wind, unit="MW")
    assert "max_contract is 20" in site.check().warnings[0]


@pytest.mark.parametrize(("hours", "advice"), [(1, "1 h earlier"), (-5, "5 h later")])
@pytest.mark.parametrize("role", ["wind_forecast", "real_time_price"])
def test_a_wrong_zone_is_found_by_the_shift_that_fits(site, role, hours, advice):
    times = site.hours + pd.Timedelta(hours=hours)
    if role == "wind_forecast":
        site.add(role, "Forecast", (site.wind + site.noise(1)).clip(0), times, unit="MW")
    else:
        site.add(role, "Imbalance", site.spot + site.noise(4), times)
    site.driver[role]["stamp"] = "start"  # stamps from 01:00 to midnight would pass for ends
    (warning,) = site.check().warnings
    assert role in warning
    assert advice in warning


def test_a_stuck_value_is_found_and_a_calm_is_not(site):
    wind = site.wind.copy()
    wind[100:160] = 0
    site.add("wind", "Farm", wind, unit="MW")
    assert site.check().warnings == []
    wind[100:160] = 7.5
    site.add("wind", "Farm", wind, unit="MW")
    assert "stuck at 7.5 for 60 h from row 102" in site.check().warnings[0]


def test_speeds_below_the_cut_in_or_above_the_rated_speed_are_not_stuck(site):
    speed = site.wind / 2
    speed[50:200] = site.rng.uniform(0.5, 2.9, 150)
    speed[250:400] = site.rng.uniform(12.5, 18, 150)
    site.add("wind", "Speed [m/s]", speed, power_curve=[[3, 0], [12, 1], [25, 1]])
    assert not [f for f in site.check(nameplate=20).findings if f.kind == "stuck"]
    speed[250:400] = 14
    site.add("wind", "Speed [m/s]", speed, power_curve=[[3, 0], [12, 1], [25, 1]])
    assert "stuck at 14 for 150 h" in site.check(nameplate=20).warnings[0]


@pytest.mark.parametrize("idle", [slice(100, 240), slice(None)])
def test_a_plant_that_gives_nothing_is_only_noted(site, idle):
    site.wind[idle] = 0
    site.add("wind", "Farm", site.wind, unit="MW")
    check = site.check()
    assert check.warnings == []
    assert ["stuck" in f.text for f in check.findings if f.kind == "stuck"] == [False]


def test_a_price_limit_that_other_prices_approach_is_no_placeholder(site):
    site.imbalance[[40, 41]] = -999, -700
    site.add("real_time_price", "Imbalance", site.imbalance)
    assert site.check().warnings == []


@pytest.mark.parametrize(("role", "value"), [("wind", 9999), ("real_time_price", -9999)])
def test_a_placeholder_for_a_missing_value_is_found(site, role, value):
    values = (site.wind if role == "wind" else site.imbalance).copy()
    values[40] = value
    site.add(role, "Zone 1", values, unit="MW" if role == "wind" else None)
    assert any(f"{value} in row 42" in warning for warning in site.check().warnings)


def test_no_control_character_of_a_header_is_passed_on(site):
    site.add("wind", "Speed\x1b[2J", site.wind, unit="MW")
    (error,) = site.check().errors
    assert "\x1b" not in error


def test_energinets_exports_raise_no_alarm(data, site):
    folder = Path(os.environ["WIND_STORAGE_DATA"], "exports", "energinet")
    for role, file, column in [
        ("wind", "ElectricityBalanceNonv", "OffshoreWindPower"),
        ("forward_price", "Elspotprices", "SpotPriceEUR"),
        ("real_time_price", "RegulatingBalancePowerdata", "ImbalancePriceEUR"),
    ]:
        site.driver[role] |= {"file": str(folder / f"{file}.csv"), "column": column}
    check = site.check(currency="EUR", max_contract=1000)
    assert check.errors == check.warnings == []
