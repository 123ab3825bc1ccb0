import json
import re
import subprocess
import sys

import numpy as np
import pytest

import agents
import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_bench.cli.options import split_policies
from wind_storage_bench.parsing import parse_settings
from wind_storage_bench.studies import leaderboard

pytestmark = pytest.mark.usefixtures("no_report")
SHORT = "benchmark --set episode_steps=24 --episodes 2"
SIZE = "size --energy-cost 1000 --power-cost 1000 --running-cost 0 --jobs 1"


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from wind_storage_bench.cli import main; main(['--help']);"
        "main(['--version']);"
        "print({'numpy', 'gymnasium', 'pandas'} & set(sys.modules))"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "benchmark" in out and out.endswith(f"wind-storage {ws.__version__}\nset()\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bench", "No such command"),
        ("benchmark --episodes many", "--episodes"),
        ("benchmark --episodes 0", "episodes must be"),
        ("benchmark --policies mpcc", "Did you mean 'mpc'"),
        ("benchmark --policies mpc,mpc", "listed twice"),
        ("benchmark --policies ,", "empty"),
        ("benchmark --policies mpc:horizn=3", "Did you mean 'horizon'"),
        ("benchmark --policies runs/none", "no agent at"),
        ("benchmark --policies mpc --reference newsvender", "reference.*'newsvendor'"),
        ("benchmark --policies mpc --jobs 0", "jobs"),
        ("benchmark --policies mpc --seed -1", "seed must be"),
        ("benchmark --scenario pjm-block", "Did you mean 'pjm-blocks'"),
        ("benchmark --set capacity", "key=value"),
        ("benchmark --set capacity=-1", "at least 0"),
        ("benchmark --set capacity=1 --set capacity=2", "twice"),
        ("benchmark --sweep capacty=1,2", "Did you mean 'capacity'"),
        ("benchmark --policies mine.py", "mine.py:NAME"),
        ("benchmark --policies none.py:act", "no Python file"),
        ("size", "--energy-cost"),
        (f"{SIZE} --capacities ,", "empty"),
        ("train pop", "Did you mean 'ppo'"),
        ("train ppo --seeds 0", "--seeds"),
        ("leaderboard --scenario pjm-constant", "Choose from"),
        ("scenarios none.toml", "no scenario file"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(cli, line, message):
    status, out, err = cli(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and re.search(message, err)


def test_json_is_all_that_is_on_standard_output(cli, short):
    status, out, _ = cli(f"{SHORT} --policies mpc,small-battery --json")
    expected = bench.benchmark(short, "mpc", episodes=2)
    assert status == 0 and json.loads(out)["scores"]["mpc"] == expected.scores["mpc"].tolist()


def test_the_table_is_ranked_and_a_sweep_has_one_for_each_point(cli):
    status, out, _ = cli(f"{SHORT} --policies random,clairvoyant --sweep capacity=0,50")
    rows = [line.split()[0] for line in out.splitlines() if line.startswith(("random", "clair"))]
    assert status == 0 and rows == ["clairvoyant", "random"] * 2 and "capacity=50" in out


def test_size_prints_its_answer(cli):
    status, out, _ = cli(f"{SIZE} --policy small-battery --capacities 5,9 --powers 9 --episodes 2")
    assert status == 0 and "The best size is 9 MWh with 9 MW" in out


def test_a_printed_scenario_loads_again(cli, tmp_path):
    assert [line.split()[0] for line in cli("scenarios")[1].splitlines()] == ws.scenario_names()
    (tmp_path / "own.toml").write_text(cli("scenarios pjm-hourly --set capacity=7")[1])
    assert ws.load_scenario(tmp_path / "own.toml") == ws.load_scenario("pjm-hourly", capacity=7)


def test_typed_settings_and_policies_are_read_as_meant():
    typed = ["a=1", "b=.5", "c=True", "d=full", "e=inf", "f=2021-07-01", 'g="1"']
    assert list(parse_settings(typed).values()) == [1, 0.5, True, "full", np.inf, "2021-07-01", "1"]
    assert split_policies("a:x=1,y=2, b,runs/lr=1") == ["a:x=1:y=2", "b", "runs/lr=1"]


def test_trained_seeds_make_one_row_of_the_leaderboard(cli, tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(leaderboard.baselines, "default_policies", lambda _: ["small-battery"])
    monkeypatch.setattr(agents, "shipped", lambda *_, **__: {})
    status, out, _ = cli("train pathwise --steps 1 --seed 4 --seeds 2 --out mine --json")
    assert status == 0 and [run["seed"] for run in json.loads(out)["runs"]] == [4, 5]

    page = tmp_path / "page.md"
    page.write_text("Before\n\n<!-- leaderboard: pjm-blocks -->\nold\n<!-- end -->\n\nAfter\n")
    line = "leaderboard --scenario pjm-blocks --episodes 3 --no-bound --policies mine --json"
    status, out, _ = cli(line, "--page", page)
    rows = {row["policy"]: row for row in json.loads(out)["boards"]["pjm-blocks"]["summary"]}
    gains = bench.benchmark("pjm-blocks", ["mine/seed-4", "mine/seed-5"], episodes=3).gains
    assert status == 0 and rows["mine"]["gain"] == pytest.approx(gains.mean(axis=None))
    assert rows["mine"]["seeds_low"] < rows["mine"]["gain"] < rows["mine"]["seeds_high"]
    text = page.read_text(encoding="utf-8")
    assert text.startswith("Before\n") and text.endswith("<!-- end -->\n\nAfter\n")
    assert "| `mine` |" in text and "old" not in text and "not the protocol" in text
    assert (tmp_path / "images/curves-pjm-blocks.png").exists()
