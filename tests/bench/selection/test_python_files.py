import json

import numpy as np
import pytest

import agents
import baselines
import wind_storage_env as ws

pytestmark = pytest.mark.usefixtures("no_report")
FILE = """
import numpy as np
from scales_of_mine import scaled

import wind_storage_bench as bench
import wind_storage_env as ws

print("loading")

def act(observation):
    return scaled(observation[:2])

balanced = bench.Wrapped(act, ws.BalanceAction)
seeds = [act, balanced]
"""


def act(observation):
    return np.tanh(observation[:2])


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/mine.py").write_text(FILE)
    helper = "import numpy as np\ndef scaled(x):\n    return np.tanh(x)\n"
    (tmp_path / "own/scales_of_mine.py").write_text(helper)
    monkeypatch.chdir(tmp_path)


def test_a_files_policies_play_in_workers_that_cannot_import_it(cli, own_loop):
    line = "benchmark --set episode_steps=24 --episodes 3 --jobs 2 --out out --json --policies"
    status, out, _ = cli(line, "own/mine.py:act,own/mine.py:seeds")
    result = json.loads(out)
    plain = own_loop(act)
    both = np.mean([plain, own_loop(act, ws.BalanceAction)], axis=0)
    np.testing.assert_allclose(result["scores"]["own/mine.py:act"], plain)
    np.testing.assert_allclose(result["scores"]["own/mine.py:seeds"], both)
    assert status == 0 and "own/mine.py:seeds" in result["command"]
    again = cli(line.replace("--jobs 2", ""), "own/mine.py:act,own/mine.py:seeds")
    assert json.loads(again[1])["tables"] == result["tables"]


def test_a_files_list_makes_one_row_of_the_leaderboard(cli, monkeypatch):
    monkeypatch.setattr(baselines, "default_policies", lambda _: ["newsvendor"])
    monkeypatch.setattr(agents, "shipped", lambda *_, **__: {})
    line = "leaderboard --scenario block --episodes 8 --no-bound --policies own/mine.py:seeds"
    status, out, _ = cli(line)
    (row,) = [row for row in out.splitlines() if "mine.py" in row]
    assert status == 0 and "(2)" in row and "over" in out


def test_a_wrong_name_and_a_broken_file_are_named(cli, tmp_path):
    assert "Did you mean 'balanced'" in cli("benchmark --policies own/mine.py:balance")[2]
    (tmp_path / "broken.py").write_text("1 / 0")
    status, _, err = cli("benchmark --policies broken.py:act")
    assert status == 2 and "broken.py failed as it was loaded (ZeroDivisionError" in err
