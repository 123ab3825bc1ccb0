"""`wind-storage inspect`: what it drafts, what it asks, and that its advice works."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wind_storage_env as ws
from wind_storage_bench.cli import main
from wind_storage_env.reading.tables import archives, binary_formats
from wind_storage_env.sites.screening import check_site


@pytest.fixture
def inspect(capsys):
    """Run the command, and give its JSON with the draft's `driver` and the closing words."""

    def run(*words):
        Path("site.toml").unlink(missing_ok=True)
        status = main(["inspect", *words, "--json", "--out", "site.toml"])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        found = json.loads(printed.out)
        settings = tomllib.loads(found["draft"])
        is_open = bool(found["questions"])
        assert ("INCOMPLETE" in found["draft"]) == ("incomplete" in printed.err) == is_open
        assert ("then run" in printed.err) != is_open
        if is_open:
            with pytest.raises(ValueError, match=r"."):
                played()
        return {**found, "settings": settings, "driver": settings["driver"]}

    return run


def played():
    return ws.load_scenario("site.toml", period="all", forecasts="recorded").sample(0)


def series(role, site="site.toml"):
    """A series of a site that can be run. This spares the fit that an episode needs."""
    check = check_site(ws.load_scenario(site))
    assert not check.errors
    return check.series[role].values


def advised(found):
    """The options in the one open question, each as its two words."""
    (question,) = found["questions"]
    return [shlex.split(option) for option in re.findall(r"--\w+ (?:'[^']*'|[^\s,;]+)", question)]


def test_three_plain_files_make_a_site_with_one_price(exports, inspect):
    found = inspect(*exports.files)
    episode = played()
    assert len(found["files"]) == 3
    assert found["driver"]["forecasts"] == "learned"
    assert any("--set rule=two-price" in text for text in found["assumptions"])
    assert episode.wind == pytest.approx(exports.wind)
    assert episode.forward_price == pytest.approx(exports.spot)
    assert episode.buy_price == pytest.approx(exports.imbalance)
    assert episode.sell_price == pytest.approx(exports.imbalance)
    inspect(*exports.files, "--set", "rule=two-price")
    assert played().buy_price == pytest.approx(np.maximum(exports.spot, exports.imbalance))


def test_the_printed_text_is_itself_the_site_file(exports, capsys):
    assert main(["inspect", *exports.files]) == 0
    text = capsys.readouterr().out
    Path("site.toml").write_text(text)
    assert "every 60 min" in text
    assert series("wind") == pytest.approx(exports.wind)


def test_files_with_both_kinds_of_price_ask_for_the_rule(exports, inspect):
    prices = {"rtm": exports.imbalance, "Up": exports.spot + 9, "Down": exports.spot - 7}
    files = ["wind.csv", "spot.csv", exports.write("market.csv", prices)]
    one_price, two_prices = advised(inspect(*files))
    inspect(*files, *one_price)
    assert played().buy_price == pytest.approx(exports.imbalance)
    inspect(*files, *two_prices)
    assert played().buy_price - played().sell_price == pytest.approx(16)


def test_a_name_that_two_files_have_goes_to_the_file_that_fits(exports, inspect):
    exports.write("output.csv", {"North": exports.wind})
    exports.write("spot.csv", {"North": exports.spot})
    uses = ["--use", "wind=North", "--use", "forward_price=North"]
    inspect("output.csv", "spot.csv", "imbalance.csv", *uses)
    assert series("forward_price") == pytest.approx(exports.spot)

    exports.write("a.csv", {"North": exports.wind})
    exports.write("b.csv", {"North": exports.spot})
    question = inspect("a.csv", "b.csv", "imbalance.csv", *uses)["questions"][0]
    assert "wind=a.csv:North" in question
    assert "wind=b.csv:North" in question
    uses = ["--use", "wind=a.csv:North", "--use", "forward_price=b.csv:North"]
    inspect("a.csv", "b.csv", "imbalance.csv", *uses)
    assert series("wind") == pytest.approx(exports.wind)


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("--use forward_price=spot:price --use real_time_price=spot:price", "fills one role"),
        ("--use wind=nothing", "Unknown column"),
        ("--use wimd=wind_mw", "'wind'"),
        ("--where Zone=North", "fits none of the files"),
        ("--combine average", "'mean'"),
        ("--rate SEK=0.09", "no column names"),
        ("--rate EUR=7.46", "--set currency"),
        ("--set solar.scale=2", "does not have"),
        ("--set wind.scal=2", "'scale'"),
    ],
)
def test_an_option_that_nothing_would_take_is_refused(exports, capsys, words, reason):
    assert main(["inspect", *exports.files, *words.split()]) == 2
    assert reason in capsys.readouterr().err


def test_a_second_currency_stops_the_run_until_it_has_a_rate(exports, inspect):
    exports.write("imbalance.csv", {"ImbalancePriceDKK": exports.imbalance * 8})
    (question,) = inspect(*exports.files)["questions"]
    assert "EUR per DKK: --rate DKK=" in question
    inspect(*exports.files, "--rate", "DKK=0.125")
    assert series("real_time_price") == pytest.approx(exports.imbalance)


def test_of_two_currencies_the_one_that_all_prices_have_is_taken(exports, inspect):
    exports.write("spot.csv", {"SpotPriceEUR": exports.spot, "SpotPriceDKK": exports.spot * 8})
    exports.write("imbalance.csv", {"ImbalancePriceDKK": exports.imbalance * 8})
    assert inspect(*exports.files)["settings"]["currency"] == "DKK"
    assert series("forward_price") == pytest.approx(exports.spot * 8)


def test_units_are_taken_from_the_headers(exports, inspect):
    exports.write("wind.csv", {"Active power [W]": exports.wind * 1e6})
    exports.write("spot.csv", {"Price [ct/kWh]": exports.spot / 10})
    assert inspect(*exports.files)["driver"]["nameplate"] == np.ceil(exports.wind.max())
    assert series("wind") == pytest.approx(exports.wind)
    assert series("forward_price") == pytest.approx(exports.spot)


def test_a_price_that_is_too_low_for_a_megawatt_hour_asks_for_its_unit(exports, inspect):
    exports.write("spot.csv", {"price_eur": exports.spot / 1000})
    inspect(*exports.files, *advised(inspect(*exports.files))[0])
    assert series("forward_price") == pytest.approx(exports.spot)


def test_a_speed_needs_a_power_curve_and_a_direction_is_no_output(exports, inspect):
    speed = exports.wind / 3
    exports.write("wind.csv", {"mean_wind_dir": exports.wind * 9, "mean_wind_speed": speed})
    found = inspect(*exports.files)
    assert not found["driver"]["wind"]
    assert "a speed needs a power curve" in found["questions"][0]
    curve, nameplate = advised(found)
    inspect(*exports.files, *curve, *nameplate)
    assert series("wind") == pytest.approx(20 * np.interp(speed, [3, 8, 12], [0, 0.45, 1]))
    named = inspect(*exports.files, "--use", "wind=mean_wind_dir")
    assert "a wind direction" in named["questions"][0]


def test_one_of_several_zones_must_be_chosen(exports, inspect):
    zones = {"North [€/MWh]": exports.spot + 40, "South [€/MWh]": exports.spot}
    exports.write("spot.csv", zones)
    _, south = advised(inspect(*exports.files))
    inspect(*exports.files, *south)
    assert series("forward_price") == pytest.approx(exports.spot)


def test_an_open_question_about_a_forecast_stops_the_run_too(exports, inspect):
    forecasts = {"forecast_a": exports.wind[::-1], "forecast_b": exports.wind * 0.5 + 9}
    exports.write("wind.csv", {"actual_mw": exports.wind, **forecasts})
    *_, second, without = advised(inspect(*exports.files))
    assert "wind_forecast" not in inspect(*exports.files, *without)["driver"]
    assert inspect(*exports.files, *second)["driver"]["wind_forecast"]["column"] == "forecast_b"


def long_table(file, label, name, values, times):
    parts = [
        pd.DataFrame({"time_utc": times, label: key, name: each}) for key, each in values.items()
    ]
    pd.concat(parts).to_csv(file, index=False)


def test_turbines_are_summed_but_zones_are_not(exports, inspect):
    kilowatts = {"T1": exports.wind * 40, "T2": exports.wind * 60}
    long_table("wind.csv", "Turbine", "P_avg", kilowatts, exports.times)
    long_table("spot.csv", "Area", "price_eur", {"N": exports.spot, "S": 1.5}, exports.times)
    unit, zone = inspect(*exports.files, "--combine", "sum")["questions"]
    assert "--set wind.unit=" in unit
    assert "--where Area=" in zone
    assert "--combine" not in zone
    inspect(*exports.files, "--combine", "sum", "--where", "Area=N", "--set", "wind.unit=kW")
    assert series("wind") == pytest.approx(exports.wind / 10)
    assert series("forward_price") == pytest.approx(exports.spot)


def test_a_pick_that_a_file_of_one_place_lacks_is_said(exports, inspect, capsys):
    long_table("spot.csv", "Area", "price_eur", {"N": exports.spot, "S": 1.5}, exports.times)
    exports.write("wind.csv", {"Area": "S", "wind_mw": exports.wind})
    found = inspect(*exports.files, "--where", "Area=N")
    assert any("wind.csv: no row has 'N'" in text for text in found["assumptions"])
    assert main(["inspect", "wind.csv", "--where", "Area=N"]) == 2
    assert "no row has 'N'" in capsys.readouterr().err


def test_one_file_can_hold_the_whole_site_under_short_names(exports, inspect):
    columns = {"power": exports.wind, "spot": exports.spot, "imbalance": exports.imbalance - 60}
    exports.write("farm.csv", {**columns, "Up": exports.spot + 9, "Down": exports.spot - 7})
    inspect("farm.csv")
    episode = played()
    assert episode.wind == pytest.approx(exports.wind)
    assert episode.sell_price == pytest.approx(exports.spot - 7)


def test_files_that_follow_one_another_are_one_series(exports, inspect):
    late = exports.write("wind late.csv", {"wind_mw": exports.wind}, slice(100, None))
    exports.write("wind.csv", {"wind_mw": exports.wind}, slice(110))
    assert inspect(late, *exports.files)["driver"]["wind"]["file"] == ["wind.csv", late]
    assert series("wind") == pytest.approx(exports.wind)


def test_a_forecast_is_drafted_with_its_issue_time_and_solar_beside_the_wind(exports, inspect):
    issued = exports.times.normalize() - pd.Timedelta(hours=18)
    forecast = exports.wind * 0.5 + exports.spot / 6
    exports.write("ahead.csv", {"issue_time_utc": issued, "power_mw": forecast}, time="valid_utc")
    found = inspect(*exports.files, "ahead.csv")
    assert found["driver"]["wind_forecast"]["issued"] == "issue_time_utc"
    assert not found["questions"]

    sun = np.sin((exports.times.hour.to_numpy() - 6) * np.pi / 12).clip(0) * 9
    inspect(*exports.files, exports.write("solar.csv", {"generation_mw": sun}))
    assert series("solar") == pytest.approx(sun)


def test_a_regions_other_sources_stay_out_and_its_forecast_follows_the_wind(exports, inspect):
    mix = {
        "Wind Onshore [MW]": exports.wind[::-1] * 10,
        "Wind Offshore [MW]": exports.wind * 10,
        "Solar [MW]": exports.spot,
        "Wind Onshore [MW] Day Ahead": exports.spot * 3,
        "Wind Offshore [MW] Day Ahead": exports.wind * 5 + exports.spot * 2,
    }
    exports.write("wind.csv", mix)
    driver = inspect(*exports.files, "--use", "wind=Offshore", "--set", "wind.scale=0.1")["driver"]
    assert "solar" not in driver
    assert driver["wind_forecast"]["column"] == "Wind Offshore [MW] Day Ahead"
    assert driver["wind_forecast"]["scale"] == 0.1
    assert series("wind") == pytest.approx(exports.wind)


def test_a_price_of_capacity_is_never_drafted_as_one_of_energy(exports, inspect):
    prices = {"mFRR_UpPriceEUR": exports.wind + 1, "mFRR_DownPriceEUR": exports.wind / 2}
    files = ["wind.csv", exports.write("reserves.csv", prices)]
    driver = inspect(*files)["driver"]
    assert not any(map(driver.get, ("forward_price", "real_time_price", "buy_price", "sell_price")))
    found = inspect(*files, "imbalance.csv", "--use", "forward_price=mFRR_UpPriceEUR")
    assert "a reserve price" in found["questions"][0]


def test_prices_of_capacity_are_drafted_with_a_limit_to_set(exports, inspect):
    prices = {
        "mFRR_UpPurchased": exports.spot * 4,
        "mFRR_UpPriceDKK": exports.wind * 4,
        "mFRR_UpPriceEUR": exports.wind / 2,
        "mFRR_DownPriceEUR": 0.0,
    }
    files = [*exports.files, exports.write("reserves.csv", prices)]
    found = inspect(*files)
    assert "ancillary_limit = 0  # CHECK" in found["draft"]
    assert "ancillary_down_price" not in found["driver"]
    assert series("ancillary_up_price") == pytest.approx(exports.wind / 2)
    assert inspect(*files, "--set", "ancillary_limit=5")["settings"]["ancillary_limit"] == 5

    exports.write("reserves.csv", {"Up capacity price [ct/kWh]": exports.wind / 20})
    assert "per kW and hour" in inspect(*files)["questions"][0]


def test_each_file_can_have_a_zone_of_its_own(exports, inspect):
    exports.write("spot.csv", {"price_eur": exports.spot}, time="time")
    exports.write("imbalance.csv", {"price_eur": exports.imbalance}, time="time")
    assert all("--timezone" in text for text in inspect(*exports.files)["questions"])
    driver = inspect(*exports.files, "--timezone", "+01:00", "--file-timezone", "imb*:UTC")[
        "driver"
    ]
    zones = [
        driver["timezone"],
        *(driver[r]["timezone"] for r in ("forward_price", "real_time_price")),
    ]
    assert zones == ["+01:00", "+01:00", "UTC"]


def test_a_gap_that_would_stop_the_run_makes_the_draft_incomplete(exports, inspect):
    exports.write("wind.csv", {"wind_mw": exports.wind}, np.r_[:50, 53:240])
    assert advised(inspect(*exports.files))[0] == ["--set", "gaps=skip"]
    assert not inspect(*exports.files, "--set", "gaps=skip")["questions"]


@pytest.mark.parametrize(
    ("words", "limits"),
    [
        ("--use wind=none", (-50, 50)),
        ("--use wind=none --set power=7 --set step_hours=0.5", (-3.5, 3.5)),
        ("solar.csv --set capacity=30", (-15, 24)),
        ("wind.csv solar.csv --set nameplate=40 --set power=10", (-10, 59)),
        ("solar.csv wind.csv --use load=wind_mw --use solar=solar_mw --set power=1", (-40, 10)),
    ],
)
def test_the_limits_leave_the_battery_room_beside_the_plant(exports, inspect, words, limits):
    exports.write("solar.csv", {"solar_mw": exports.spot / exports.spot.max() * 8.95})
    found = inspect("spot.csv", "imbalance.csv", *words.split())
    assert ws.load_scenario("site.toml").contract_range == limits
    assert re.search(r"min_contract = .* # CHECK", found["draft"])
    assert not found["questions"] + found["warnings"]


@pytest.mark.parametrize(("factor", "kind"), [(1 / 3, "assumptions"), (1.2, "questions")])
def test_a_speed_with_no_unit_is_never_taken_in_silence(exports, inspect, factor, kind):
    exports.write("wind.csv", {"wind_speed_10m": exports.wind * factor})
    found = inspect(*exports.files, "--set", "wind.power_curve=[[3,0],[12,1],[25,1]]")
    assert any("--set wind.unit=km/h" in text for text in found[kind])


def test_the_hour_that_a_clock_skips_is_no_gap(exports, inspect):
    times = pd.date_range("2024-03-26", periods=239, freq="h", tz="Europe/Berlin").tz_localize(None)
    pd.DataFrame({"time": times, "price_eur": exports.spot[:239]}).to_csv("spot.csv", index=False)
    words = ["spot.csv", "--use", "wind=none", "--use", "real_time_price=none"]
    assert inspect(*words)["files"][0]["gaps"] == []
    assert not inspect(*words, "--timezone", "Europe/Berlin")["questions"]
    assert "follow summer time" in inspect(*words, "--timezone", "+01:00")["warnings"][0]


def test_only_a_draft_that_nobody_edited_is_replaced(exports, capsys):
    site = Path("a/site.toml")
    assert main(["inspect", "wind.csv", "--out", "a"]) == 0
    incomplete = site.read_text()
    site.write_text(incomplete.replace("capacity =", "capacity = 1 #"))
    assert main(["inspect", *exports.files, "--out", "a"]) == 2
    site.write_text(incomplete)
    assert main(["inspect", *exports.files, "--out", "a"]) == 0
    assert series("wind", site) == pytest.approx(exports.wind)
    assert main(["inspect", *exports.files, "--out", "a", "--set", "curtail=true"]) == 0
    assert ws.load_scenario(site).curtail
    assert main(["inspect", "wind.csv", "--out", "a"]) == 2
    assert "delete it" in capsys.readouterr().err


def test_control_characters_reach_neither_the_terminal_nor_the_toml(exports, capsys):
    nasty = "\x1b[2J\x7f\x9b\u202e"
    wind = exports.write(f"wind{nasty}.csv", {f'wind_mw {nasty}\n"x" = 1': exports.wind})
    other = exports.write(f"other{nasty}.csv", {f"note{nasty}": exports.spot})
    assert main(["inspect", wind, other, "spot.csv", "imbalance.csv", "--out", "site.toml"]) == 0
    assert not set(nasty) - set("[2J") & set("".join(capsys.readouterr()))
    assert series("wind") == pytest.approx(exports.wind)


def test_yearly_workbooks_are_opened_once_and_announced(exports, capsys, monkeypatch):
    """The layout of ERCOT's day-ahead prices, which docs/own-data.md drafts as a battery."""
    hours = pd.date_range("2023-12-27", periods=240, freq="h")
    north = pd.DataFrame(
        {
            "Delivery Date": hours.strftime("%m/%d/%Y"),
            "Hour Ending": [f"{hour + 1:02}:00" for hour in hours.hour],
            "Repeated Hour Flag": "N",
            "Settlement Point": "HB_NORTH",
            "Settlement Point Price": exports.spot,
        }
    )
    hubs = pd.concat([north, north.assign(**{"Settlement Point": "HB_WEST", north.columns[-1]: 1})])
    for year, rows in hubs.sort_index().groupby(hours.year.repeat(2)):
        rows.to_excel(f"DAM_{year}.xlsx", index=False)
    opened = []
    monkeypatch.setattr(binary_formats, "_check_extent", lambda file: opened.append(file.name))
    monkeypatch.setattr(archives, "SLOW_BYTES", 0)
    options = "--timezone America/Chicago --where 'Settlement Point=HB_NORTH' --month-first"
    options += " --use wind=none --use real_time_price=none --out site.toml"
    assert main(["inspect", "DAM_2023.xlsx", "DAM_2024.xlsx", *shlex.split(options)]) == 0
    said = capsys.readouterr().err
    assert opened == re.findall(r"Reading (\S+)", said) == ["DAM_2023.xlsx", "DAM_2024.xlsx"]
    assert "then run" in said
    assert list(series("forward_price")) == list(exports.spot)
    assert len(opened) == 4  # nothing is kept from one command to the next
