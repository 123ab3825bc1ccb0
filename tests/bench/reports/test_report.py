import csv
import shlex
from html.parser import HTMLParser

import pandas as pd
import pytest

import wind_storage_bench as bench
from wind_storage_bench.cli import main
from wind_storage_bench.reports.plots import style
from wind_storage_bench.reports.text import benchmark as benchmark_text
from wind_storage_bench.reports.text import sizing_answer


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_users_names_stay_text_in_the_page_and_the_tables(short, steady, tmp_path):
    label, name = "=1+1 <b>$a^$ & 风", "<i>farm</i>"
    result = bench.benchmark(short.replace(name=name), {label: steady()}, episodes=2, out=tmp_path)
    page = Page(tmp_path)
    assert label in page.text and name in page.text and not {"b", "i"} & set(page.tags)
    assert page.text.index(benchmark_text.answer(result)) < page.text.index("Ranking")
    assert len(page.links) == 3 and all(link.startswith("data:") for link in page.links)
    for table in ("summary", "scores", "metrics"):
        with (tmp_path / f"{table}.csv").open(encoding="utf-8") as file:
            cells = [cell for row in csv.reader(file) for cell in row]
        assert f"'{label}" in cells and label not in cells
    assert pd.read_csv(tmp_path / "summary.csv")["gain"].item() < 0  # numbers keep their sign


def test_the_command_in_a_sweeps_report_repeats_it(short, tmp_path, request):
    options = {"episodes": 2, "seed": 3, "reference": "mpc", "out": tmp_path / "first"}
    first = bench.sweep(
        short.replace(curtail=True), {"capacity": [0, 9.5]}, "mpc:horizon=6", **options
    )
    assert first.command in Page(tmp_path / "first").text
    request.getfixturevalue("no_report")
    assert main([*shlex.split(first.command)[1:], "--out", str(tmp_path / "first")]) == 0


def test_the_command_in_a_sizings_report_repeats_it(short, tmp_path, request):
    costs = {"energy_cost": 1, "power_cost": 1, "running_cost": 0, "lifetime": 2}
    costs |= {"tax_rate": 0.2, "depreciation": "macrs-5", "gain_path": [1, 0.9]}
    costs |= {"debt_share": 0.5, "debt_rate": 0.05, "debt_years": 2}
    grid = {"capacities": [20, 50], "powers": [5]}
    sizing = bench.size(short, **costs, **grid, policy="small-battery", episodes=2, out=tmp_path)
    text = Page(tmp_path).text
    assert sizing.sweep.command in text and sizing_answer.verdict(sizing) in text
    sheets = pd.read_excel(tmp_path / "tables.xlsx", None, engine="openpyxl")
    npv = sizing.summary["npv"][sizing.best]
    assert sheets["Cash flow to equity"]["present value"].sum() == pytest.approx(npv)
    assert {"Income and tax", "Loan"} <= sheets.keys() and "Income and tax" in text
    assert (tmp_path / "npv.png").read_bytes().startswith(b"\x89PNG")
    request.getfixturevalue("no_report")
    assert main([*shlex.split(sizing.sweep.command)[1:], "--out", str(tmp_path)]) == 0


def test_a_policy_keeps_its_colour_and_shares_it_with_no_other():
    labels = ["mine", "mpc", "yours", "ppo", "a", "b", "c"]
    assert len(set(style.colours(labels).values())) == len(labels)
    assert style.colours(labels)["mpc"] == style.colours(["mpc"])["mpc"]
