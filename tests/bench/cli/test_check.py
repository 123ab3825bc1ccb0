"""`wind-storage check`: its text, its JSON and its page."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import pytest

from wind_storage_bench.cli import main

SITE = """
format = 1
currency = "EUR"
capacity = 10
lead = 14
count = 24
gate = 10
max_contract = 40
timing = "real"
[driver]
kind = "record"
timezone = "UTC"
rule = "one-price"
wind = { file = "wind.csv", column = "wind_mw", unit = "MW" }
forward_price = { file = "spot.csv", column = "price_eur" }
real_time_price = { file = "imbalance.csv", column = "price_eur" }
"""


@pytest.fixture
def site(exports):
    Path("site.toml").write_text(SITE)
    return exports


@pytest.fixture
def gap(site):
    """Sixty hours of wind are missing, from 2024-03-20 06:00."""
    site.write("wind.csv", {"wind_mw": site.wind}, np.r_[:150, 210:240])


def test_a_sound_site_shows_its_series_and_its_periods(site, capsys):
    assert main(["check", "site.toml"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert text.startswith("The site can be run, and the checks found nothing serious.")
    assert "learn from 2024-03-14 to 2024-03-18, and the test period is 2024-03-19" in text
    assert f"forward_price EUR per MWh {site.spot.min():.2f} {site.spot.mean():.2f}" in text


@pytest.mark.usefixtures("gap")
def test_what_stops_a_run_comes_first_and_sets_the_status(capsys):
    assert main(["check", "site.toml"]) == 1
    text = capsys.readouterr().out
    assert text.startswith("The site cannot be run")
    assert text.index("Errors") < text.index("skip") < text.index("The series")
    assert "60 h from 2024-03-20 06:00" in text
    assert main(["check", "site.toml", "--set", "gaps=hold"]) == 0
    assert "serious finding" in capsys.readouterr().out.splitlines()[0]


@pytest.mark.usefixtures("gap")
def test_the_json_has_the_findings_and_each_series(capsys):
    assert main(["check", "--scenario", "site.toml", "--set", "gaps=hold", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["runs"], found["end"]) == (True, "2024-03-24T00:00:00Z")
    assert (found["findings"][0]["level"], found["findings"][0]["kind"]) == ("serious", "gap")
    assert found["series"]["wind"]["gaps"] == [{"start": "2024-03-20T06:00:00Z", "hours": 60}]
    assert found["series"]["wind"]["missing_share"] == 0.25


@pytest.mark.usefixtures("gap")
def test_the_page_needs_no_other_file_and_marks_the_gaps_on_real_dates():
    assert main(["check", "site.toml", "--set", "name=<b>", "--out", "out"]) == 1
    page = Path("out/check.html").read_text()
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
    wind, price, *_ = (base64.b64decode(source.split(",")[1]).decode() for source in sources)
    assert ">gap<" in wind
    assert ">gap<" not in price
    assert "2024-Mar" in wind
    assert "Data check: &lt;b&gt;" in page


def test_a_file_that_cannot_be_read_is_a_finding_and_only_a_checks_page_is_replaced(site, capsys):
    for file in site.files:
        Path(file).unlink()
    for _ in range(2):
        assert main(["check", "site.toml", "--out", "page.html"]) == 1
    assert "wind.csv" in Path("page.html").read_text()
    Path("page.html").write_text("mine")
    assert main(["check", "site.toml", "--out", "page.html"]) == 2
    assert Path("page.html").read_text() == "mine"


@pytest.mark.parametrize("words", [[], ["pjm-blocks"]])
def test_there_must_be_a_site(words, capsys):
    assert main(["check", *words]) == 2
    assert "site" in capsys.readouterr().err
