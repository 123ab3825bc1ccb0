"""`wind-storage backtest` on made-up sites whose best trades can be worked out by hand."""

import html
import json
import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import wind_storage_bench as bench
from wind_storage_bench.reports.plots import benchmark as benchmark_plots
from wind_storage_bench.reports.plots.style import scale_prices
from wind_storage_bench.reports.text import backtest as backtest_text
from wind_storage_bench.reports.workbook import to_workbook

pytestmark = pytest.mark.usefixtures("undrawn")
SITE = """
format = 1
name = "=1+1"
currency = "EUR"
capacity = 20
power = 10
timing = "real"
gate = 10
clearing = 3
lead = 14
count = 24
min_contract = -10
max_contract = 40
[driver]
kind = "record"
timezone = "UTC"
train_until = "2023-12-28"
"""
DAYS = 10  # of the test period: four in 2023, and six in 2024
DAILY_GAIN = 20 * (90 - 30)  # the battery fills at 30 each night, and empties at 90 each evening
JARGON = re.compile(r"score|newsvendor|clairvoyant|µs|ranking", re.IGNORECASE)


def write_site(folder, *roles):
    hours = np.arange(24 * 24)
    price = np.where(hours % 24 < 12, 30.0, 90.0)
    series = {
        "forward_price": price,
        "real_time_price": price + np.random.default_rng(0).normal(0, 15, len(hours)),
        "solar": np.where((hours % 24 >= 12) & (hours % 24 < 18), 30.0, 0.0),
    }
    series["solar_forecast"] = series["solar"]
    times = pd.date_range("2023-12-14", periods=len(hours), freq="h", tz="UTC", name="time")
    pd.DataFrame(series, times).round(2).to_csv(folder / "data.csv")
    text = SITE + 'rule = "one-price"\n' * ("real_time_price" in roles)
    for role in ("forward_price", *roles):
        text += f'[driver.{role}]\nfile = "data.csv"\ncolumn = "{role}"\n'
        text += 'unit = "MW"\n' * ("solar" in role)
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


@pytest.fixture(scope="module")
def solar(tmp_path_factory):
    roles = "solar", "solar_forecast", "real_time_price"
    return write_site(tmp_path_factory.mktemp("solar"), *roles)


@pytest.fixture(scope="module")
def with_plant(solar):
    return bench.backtest(solar)


def page_text(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", "", page, flags=re.DOTALL))


def test_the_yardsticks_are_as_defined(with_plant):
    assert with_plant.policies == ["schedule", "steering"]
    row = with_plant.summary.loc["schedule"]
    gain = (DAYS - 1) * DAILY_GAIN  # nothing was bid for the first day
    alone = with_plant.metrics["profit"]["(no battery)"].item()
    assert with_plant.perfect_gain == pytest.approx(DAYS * DAILY_GAIN)
    expected = {
        "gain": gain,
        "share_of_perfect": (DAYS - 1) / DAYS,
        "gain_per_mw_year": gain / 10 * 365 / DAYS,
        "uplift": gain / alone,
        "capture_price": (alone + gain) / (DAYS * 6 * 30),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-4)


def test_the_years_have_their_own_days_and_gains(with_plant):
    years = with_plant.yearly.loc["schedule"]
    assert years["days"].to_dict() == {2023: 4, 2024: 6}
    assert years["gain"].tolist() == pytest.approx([3 * DAILY_GAIN, 6 * DAILY_GAIN], rel=1e-4)
    assert list(with_plant.yearly) == [*with_plant.monthly, "days"]


def test_a_battery_alone_on_day_ahead_prices(cli, tmp_path):
    site, out = write_site(tmp_path), tmp_path / "out"
    status, printed, errors = cli("backtest", site, "--set", "cycle_cost=10", "--out", out)
    assert status == 0 and "Note:" not in errors
    for text in (" ".join(printed.split()), page_text(out)):
        assert "earned 9,000 EUR in 10 days: 32,850 EUR per MW and year." in text
        assert "90.0% of the 10,000 EUR" in text and "less than one year" in text
        assert "imbalances settle at the day-ahead price" in text
        without_paths = text.replace(str(tmp_path), "").replace("wind-storage", "")
        assert not JARGON.search(without_paths)
        assert not re.search("wind|uplift|capture", without_paths.split("How to repeat")[0])

    result = bench.load(out)
    assert result.policies == ["schedule"] and result.perfect_gain == pytest.approx(10_000)
    assert result.summary[["uplift", "capture_price"]].isna().all(axis=None)
    notes = [note for note in result.notes if note not in result.warnings]
    assert f"{len(notes)} note" in printed and all(note in page_text(out) for note in notes)
    panels = benchmark_plots.dispatch(result, "schedule").axes
    labels = [label for axes in panels for label in axes.get_legend_handles_labels()[1]]
    assert labels == ["day-ahead position", "day-ahead"]

    book = openpyxl.load_workbook(out / "tables.xlsx")
    assert (book["About"]["B2"].value, book["About"]["B2"].data_type) == ("=1+1", "s")
    assert pd.read_excel(out / "tables.xlsx", "Daily")["gain"].sum() == pytest.approx(9000, abs=1)

    words = shlex.split(result.command)
    assert words == ["wind-storage", "backtest", str(site), "--set", "cycle_cost=10"]
    status, printed, errors = cli("backtest", *words[2:], "--out", out, "--json")
    assert "kept" in errors and json.loads(printed)["perfect_gain"] == pytest.approx(10_000)


def test_the_remedy_for_tight_bid_limits_restores_the_gain(solar, with_plant):
    assert not with_plant.is_held_back
    tight = bench.backtest(solar, ["schedule"], min_contract=0, max_contract=30)
    (warning,) = [text for text in tight.warnings if "bid limits" in text]
    remedy = {key: float(value) for key, value in re.findall(r"--set (\w+)=(\S+)", warning)}
    assert remedy == {"min_contract": -10, "max_contract": 40}  # as in `with_plant`
    assert tight.perfect["gain_with_room"] == pytest.approx(with_plant.perfect_gain)


def test_a_grid_limit_is_not_blamed_on_the_bid_limits(solar):
    result = bench.backtest(solar, ["bid-forecast"], min_contract=0, import_limit=0)
    assert result.perfect_gain == pytest.approx(0, abs=1e-6) and not result.is_held_back


def test_two_whole_years_are_compared(with_plant, monkeypatch):
    monkeypatch.setattr(backtest_text, "NEARLY_A_YEAR", 4)
    assert "from 32,850 EUR in 2023 to 43,800 EUR in 2024" in backtest_text.answer(with_plant)
    monkeypatch.setattr(backtest_text, "LISTED_MONTHS", 1)
    months = backtest_text.gain_by_month(with_plant)["schedule"]
    assert months.to_dict() == {
        "2023": {"Jan": "", "Dec": "3,600"},
        "2024": {"Jan": "7,200", "Dec": ""},
    }


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("backtest", "Name one site"),
        ("backtest pjm-blocks", "needs historical data"),
        ("backtest dk2-2024 --set seed=1", "override"),
    ],
)
def test_a_mistake_is_named(cli, line, advice):
    status, _, errors = cli(line)
    assert status == 2 and advice in errors


def test_a_workbook_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    texts = ["=HYPERLINK(1)", "#N/A", "007", "bell\a"]
    table = pd.DataFrame({"=A1": [1 / 3, np.nan, np.inf, -2e6]}, pd.Index(texts, name="policy"))
    (tmp_path / "book.xlsx").write_bytes(to_workbook({"Table": table}))
    labels, numbers = openpyxl.load_workbook(tmp_path / "book.xlsx")["Table"].columns
    assert [cell.value for cell in labels] == ["policy", *texts[:3], "bell\ufffd"]
    assert {cell.data_type for cell in (*labels, numbers[0])} == {"s"}
    assert [cell.value for cell in numbers] == ["=A1", pytest.approx(1 / 3), None, None, -2e6]


def test_a_spike_is_marked_and_does_not_flatten_the_day_ahead_line():
    day_ahead = np.tile([30.0, 90.0], 84)
    real_time = day_ahead.copy()
    day_ahead[7], real_time[50] = 3000, -9000
    axes = Figure().subplots()
    scale_prices(axes, np.arange(168), day_ahead, [day_ahead, real_time])
    low, high = axes.get_ylim()
    assert low < 30 and high > 90 and high - low < 4 * 60
    marks = {line.get_label(): list(line.get_xdata()) for line in axes.lines}
    assert marks == {"up to 3,000": [7], "down to -9,000": [50]}


def test_a_single_real_time_price_is_drawn_as_a_line(with_plant):
    prices = benchmark_plots.dispatch(with_plant, "steering").axes[2]
    (line,) = [each for each in prices.patches if each.get_label() == "real time"]
    week = with_plant.tables["dispatch"].loc["steering"]
    np.testing.assert_array_equal(line.get_data().values, week["buy_price"])
    assert line.get_linewidth() > 0 and not line.get_fill()
