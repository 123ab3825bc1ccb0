import numpy as np
import pandas as pd
import pytest

import baselines
import wind_storage_bench as bench
from wind_storage_bench.measuring import metrics

pytestmark = pytest.mark.usefixtures("no_report")
WEIGHTS = np.zeros(2)
PLAYED = []


class Mine:
    def predict(self, observation, **_):
        PLAYED.append(1)
        return self.act(observation), None

    def act(self, observation):
        return np.tanh(observation[..., :2] * WEIGHTS)


@pytest.fixture
def study(short, tmp_path, monkeypatch):
    monkeypatch.setattr(metrics, "CHUNK_DECISIONS", 24)  # a task for each episode
    return lambda policy: bench.benchmark(short, [policy], episodes=6, ceiling=False, out=tmp_path)


def test_an_unchanged_policy_resumes_after_a_little_is_replayed(study):
    PLAYED.clear()
    first = study(Mine())
    PLAYED.clear()
    pd.testing.assert_frame_equal(study(Mine()).metrics, first.metrics)
    assert len(PLAYED) == 2 * 24
    # A global that has moved, and changes no action, costs a full replay and no more.
    pd.testing.assert_frame_equal(study(Mine()).metrics, first.metrics)


@pytest.mark.parametrize("change", ["global", "method"])
def test_a_change_in_any_episode_is_found(short, study, monkeypatch, change):
    # Only the fourth episode has this wind, and the spot checks are of the first and the last.
    wind = short.observations.encode(np.full(13, short.sample(3).wind[5]))[0]

    def rarely(self, observation):
        return np.full(2, float(abs(observation[0] - wind) < 1e-5)) * WEIGHTS

    monkeypatch.setitem(globals(), "WEIGHTS", np.zeros(2) if change == "global" else np.ones(2))
    monkeypatch.setattr(Mine, "act", rarely)
    PLAYED.clear()
    study(Mine())
    PLAYED.clear()
    if change == "global":
        WEIGHTS[:] = 1
    else:
        monkeypatch.setattr(Mine, "act", lambda self, observation: np.zeros(2))
    with pytest.raises(ValueError, match=r"different study.*Mine.*other results"):
        study(Mine())


def test_a_change_in_a_file_that_a_policy_reads_is_found(study, tmp_path):
    file = tmp_path / "offer.txt"

    def reads(observation):
        return np.array([float(file.read_text()), 0])

    file.write_text("0.1")
    study(reads)
    written = (tmp_path / "result.json").read_bytes()
    file.write_text("0.2")
    with pytest.raises(ValueError, match="other results"):
        study(reads)
    file.unlink()
    with pytest.raises(ValueError, match="now fails: FileNotFoundError"):
        study(reads)
    assert (tmp_path / "result.json").read_bytes() == written


def test_a_folder_with_no_signatures_is_replayed_baselines_too(short, study, tmp_path, monkeypatch):
    study("small-battery")
    (tmp_path / "signatures.json").unlink()
    kind = type(baselines.make("small-battery", short))
    monkeypatch.setattr(kind, "decide", lambda self, view: (self.no_contracts(view), view.level))
    with pytest.raises(ValueError, match="small-battery now gives other results"):
        study("small-battery")
