"""The advice in real messages is taken out of them and run, and must lead to all of the data."""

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
from wind_storage_env.sites.screening import check_site

OPTION = r"--(?:day|month)-first|--[a-z-]+ (?:'[^']*'|[^\s,;]*[^\s,;.])"
PLACEHOLDER = r"FILE|COLUMN|ZONE|UNIT|RATE"
KEY = r"""\b(\w+ = (?:"[^"]*"|\{.*?\}|\[.*?\]|true|false|-?[\d.]*\d))"""


def choices(message):
    """The words of each remedy. Options that follow one another directly belong together."""
    message = message.partition("If the files are a farm's turbines")[0]  # that takes other files
    runs = re.findall(rf"(?:{OPTION})(?: (?:{OPTION}))*", message)
    return [shlex.split(run) for run in runs if not re.search(PLACEHOLDER, run)]


@pytest.fixture
def inspect(capsys):
    def run(*words):
        Path("site.toml").unlink(missing_ok=True)
        quick = ["--set", "forecasts=recorded", "--json", "--out", "site.toml"]
        status = main(["inspect", *words, *quick])
        printed = capsys.readouterr()
        assert status == 0, (words, printed.err)
        return json.loads(printed.out)

    return run


def long_table(file, label, parts):
    pd.concat(pd.DataFrame({**part, label: name}) for name, part in parts.items()).to_csv(
        file, index=False
    )


def prices_alone(exports):
    return ["spot.csv"], {"forward_price": exports.spot}


def two_long_tables_with_other_labels(exports):
    for file, area, price in (("spot", "N", exports.spot), ("imbalance", "A", exports.imbalance)):
        times = {"time_utc": exports.times}
        parts = {area: {**times, "price_eur": price}, area * 2: {**times, "price_eur": price + 5}}
        long_table(f"{file}.csv", "Area", parts)
    return exports.files, {"forward_price": exports.spot, "real_time_price": exports.imbalance}


def two_time_columns_beside_a_plain_file(exports):
    columns = {"b_utc": exports.times + pd.Timedelta(days=3), "price_eur": exports.spot}
    exports.write("spot.csv", columns, time="utc")
    exports.write("wind.csv", {"utc offset": 0, "wind_mw": exports.wind})
    return exports.files, {"forward_price": exports.spot, "wind": exports.wind}


def numbered_periods(exports):
    halves = pd.date_range(exports.times[0], periods=480, freq="30min")
    columns = {"date": halves.date, "koma": np.arange(480) % 48 + 1}
    pd.DataFrame({**columns, "price_eur": exports.spot.repeat(2)}).to_csv("spot.csv", index=False)
    words = [*exports.files, "--timezone", "UTC", "--set", "step_hours=1"]
    return words, {"forward_price": exports.spot}


def a_zone_that_the_header_contradicts(exports):
    times = exports.times.tz_localize("UTC").tz_convert("Europe/Berlin").tz_localize(None)
    pd.DataFrame({"start (CET)": times, "price_eur": exports.spot}).to_csv("spot.csv", index=False)
    return [*exports.files, "--timezone", "UTC"], {"forward_price": exports.spot}


def aemo_in_summer(exports):
    ends = exports.times + pd.Timedelta(hours=11)
    pd.DataFrame({"SETTLEMENTDATE": ends, "RRP": exports.spot}).to_csv("spot.csv", index=False)
    words = ["spot.csv", "--timezone", "Australia/Sydney", "--set", "timezone=UTC"]
    return words, {"forward_price": exports.spot}


def prices_headed_mw(exports):
    common = {"time_utc": exports.times, "OPR_HR": exports.times.hour + 1, "POS": 1, "GROUP": 2}
    parts = {"LMP": {**common, "MW": exports.spot}, "MCC": {**common, "MW": exports.spot / 9}}
    long_table("PRC_LMP_DAM.csv", "LMP_TYPE", parts)
    return ["wind.csv", "PRC_LMP_DAM.csv"], {"forward_price": exports.spot}


def a_name_that_two_files_have(exports):
    exports.write("a.csv", {"North": exports.wind})
    exports.write("b.csv", {"North": exports.wind[::-1]})
    return ["a.csv", "b.csv", *exports.files[1:], "--use", "wind=North"], {"wind": exports.wind}


def a_speed_with_a_nameplate_given(exports):
    speed = exports.wind / 3
    exports.write("wind.csv", {"wind_speed_kmh": 3.6 * speed})
    output = 30 * np.interp(speed, [3, 8, 12], [0, 0.45, 1])
    return [*exports.files, "--set", "nameplate=30"], {"wind": output}


def solar_in_percent(exports):
    exports.write("solar.csv", {"Solar [%]": exports.wind})
    return ["solar.csv", *exports.files[1:]], {"solar": exports.wind / 5}


def a_short_gap_on_every_day(exports):
    is_kept = exports.times.hour != 12
    exports.write("wind.csv", {"wind_mw": exports.wind}, is_kept)
    return exports.files, {"forward_price": exports.spot}


def kilowatts_declared_as_megawatts(exports):
    exports.write("wind.csv", {"wind_kw": 1000 * exports.wind})
    return [*exports.files, "--set", "wind.unit=MW"], {"wind": exports.wind}


@pytest.mark.parametrize(
    "situation",
    [
        prices_alone,
        two_long_tables_with_other_labels,
        two_time_columns_beside_a_plain_file,
        numbered_periods,
        a_zone_that_the_header_contradicts,
        aemo_in_summer,
        prices_headed_mw,
        a_name_that_two_files_have,
        a_speed_with_a_nameplate_given,
        solar_in_percent,
        a_short_gap_on_every_day,
        kilowatts_declared_as_megawatts,
    ],
)
def test_each_remedy_works_alone_and_together_they_give_all_the_data(exports, inspect, situation):
    words, expected = situation(exports)
    questions = inspect(*words)["questions"]
    for question in questions:
        for choice in choices(question):
            assert question not in inspect(*words, *choice)["questions"]
    for _ in range(2):
        if questions:
            words = [*words, *(word for question in questions for word in choices(question)[0])]
            questions = inspect(*words)["questions"]
    assert not questions
    check = check_site(ws.load_scenario("site.toml"))
    assert not check.errors
    for role, values in expected.items():
        assert check.series[role].values == pytest.approx(values)


def test_the_alternatives_to_all_assumptions_can_be_taken_at_once(exports, inspect):
    quarters = pd.date_range(exports.times[0], periods=960, freq="15min")
    imbalance = exports.imbalance.repeat(4) + np.tile([-3, 3, -1, 1], 240)
    pd.DataFrame({"time_utc": quarters, "price_eur": imbalance}).to_csv(
        "imbalance.csv", index=False
    )
    exports.write("farm.csv", {"power_mw": exports.wind})
    files = ["farm.csv", *exports.files[1:]]
    assumptions = inspect(*files)["assumptions"]
    assert any("real_time_price (15 min)" in text for text in assumptions)
    notes = [finding.text for finding in check_site(ws.load_scenario("site.toml")).findings]
    assert any("every 15 min, and is averaged" in text for text in notes)

    offered = [word for text in assumptions for choice in choices(text)[:1] for word in choice]
    assert not inspect(*files, *offered)["questions"]
    site = ws.load_scenario("site.toml")
    assert (site.step_hours, site.block, site.count, site.curtail) == (0.25, 4, 24, True)
    assert (site.gate, site.lead) == (48, 48)
    series = check_site(site).series
    assert series["real_time_price"].values == pytest.approx(imbalance)
    assert series["solar"].values == pytest.approx(exports.wind.repeat(4))


@pytest.mark.parametrize(
    ("situation", "keys"),
    [
        (two_long_tables_with_other_labels, {}),
        (two_time_columns_beside_a_plain_file, {}),
        (numbered_periods, {"timezone": "UTC"}),
        (a_zone_that_the_header_contradicts, {"timezone": "UTC"}),
    ],
)
def test_the_keys_that_a_site_file_is_told_to_set_are_toml_and_work(exports, situation, keys):
    situation(exports)
    price = {"file": "spot.csv", "column": "price_eur", **keys}
    driver = {"kind": "record", "timezone": "UTC", "forward_price": price}
    site = {"format": 1, "capacity": 2, "lead": 1, "max_contract": 1, "driver": driver}
    (error,) = check_site(ws.load_scenario(site)).errors
    assert "sum" not in error
    price |= tomllib.loads(re.findall(KEY, error)[0])
    check = check_site(ws.load_scenario(site))
    assert not check.errors
    assert check.series["forward_price"].values == pytest.approx(exports.spot)


def test_inspect_and_check_lead_on_to_a_backtest_that_runs(exports, capsys):
    alone = ["--use", "wind=none", "--use", "real_time_price=none"]
    assert main(["inspect", "spot.csv", *alone, "--out", "my site.toml"]) == 0
    check, backtest = re.findall(r": wind-storage (.*)", capsys.readouterr().err)
    assert main([*shlex.split(check), "--set", "forecasts=recorded"]) == 0
    (next_step,) = re.findall(r": wind-storage (.*)", capsys.readouterr().err)
    assert next_step == f"{backtest} --set forecasts=recorded"
    assert main(shlex.split(next_step)) == 0
    assert not re.search(r"\bwind\b(?!-storage)", "".join(capsys.readouterr()))
