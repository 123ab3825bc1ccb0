import json

import pandas as pd
import pytest

from wind_storage_bench.cli import main
from wind_storage_bench.reproduce import chowdhury
from wind_storage_bench.reproduce import chowdhury as chowdhury_claims
from wind_storage_env.sites.series.datasets import MissingDataError

pytestmark = pytest.mark.usefixtures("no_report")


def reproduce(paper, folder, capsys, *options):
    assert main(["reproduce", paper, "--out", str(folder), "--jobs", "1", "--json", *options]) == 0
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


def test_a_figure_without_its_data_is_skipped_and_the_rest_are_kept(tmp_path, capsys, monkeypatch):
    def offline(job, figure):
        raise MissingDataError("Put the files there.")

    monkeypatch.setitem(chowdhury.FIGURE_FUNCTIONS, "7", offline)
    result, messages = reproduce("chowdhury", tmp_path, capsys, "--quick")
    assert "Figure 7 is skipped. Put the files there." in messages
    for kind in ("png", "csv"):
        assert {p.stem for p in tmp_path.glob(f"*.{kind}")} == {
            f"figure-{f}" for f in chowdhury.FIGURES[:-1]
        }
    gains = pd.DataFrame(result["figures"]["3b"]).set_index(["capacity", "policy"])["gain"]
    assert gains[0, "small-battery"] == 0 < gains[200, "small-battery"] < gains[200, "clairvoyant"]


def test_figure_7_has_both_forecasts(data, tmp_path, capsys):
    result, messages = reproduce("chowdhury", tmp_path, capsys, "--quick", "--figure", "7")
    assert len({row["case"] for row in result["figures"]["7"]}) == 2
    assert "flatter" in messages


@pytest.mark.parametrize(("share", "holds"), [(0.98, "yes"), (0.9, "no")])
def test_a_claim_is_judged_from_its_table(share, holds):
    index = pd.MultiIndex.from_product(
        [[5, 10, 15, 100, 200, 500], chowdhury.POLICIES], names=["capacity", "policy"]
    )
    table = pd.DataFrame({"gain": [share, 1, 2] * 6, "score": 1}, index)
    verdicts = chowdhury_claims.claims({"3b": table})["holds"]
    assert verdicts["The two are alike below 20 MWh"] == holds
    assert verdicts["MPC nears the clairvoyant at large capacity"] == "no"


def test_bitar_draws_the_formula_beside_the_finite_difference(tmp_path, capsys):
    result, _ = reproduce("bitar", tmp_path, capsys, "--quick")
    assert len(list(tmp_path.glob("*.png"))) == 4
    for row in result["autocorrelation"]:
        assert row["crossing_value"] == pytest.approx(row["finite_difference"], rel=0.05)


def test_sampats_table_is_met_to_the_cent(data, tmp_path, capsys):
    result, _ = reproduce("sampat", tmp_path, capsys, "--table")
    for setting, expected in {
        "as_run": {
            "both": 711.08,
            "real_time_only": -31.32,
            "perfect_information": 714.18,
            "day_ahead_only": -922.22,
            "none": -10_293.25,
            "mean_value": 697.61,
        },
        "as_written": {
            "both": 27.87,
            "real_time_only": -405.70,
            "none": -857.83,
            "perfect_information": 28.37,
        },
    }.items():
        assert {name: result[setting][name] for name in expected} == pytest.approx(
            expected, abs=0.005
        )


def test_sampat_draws_its_figures(data, tmp_path, capsys):
    result, _ = reproduce("sampat", tmp_path, capsys, "--quick")
    assert result["as_run"]["restricted_states"] <= result["as_run"]["sddp_bound"]
    assert len(list(tmp_path.glob("*.png"))) == 9
