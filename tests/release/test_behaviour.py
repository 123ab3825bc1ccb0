"""The released envs play the same seeded episodes, and the released policies score the same."""

import pytest
from release import behaviour
from release.comparing import changes, expected

ENVS = expected("envs")
SCORES = expected("scores")
PLAYS = [(way, name) for way, names in ENVS.items() for name in names]
BASELINES = [(env_id, name) for env_id, names in SCORES["baselines"].items() for name in names]


@pytest.mark.parametrize(("way", "name"), PLAYS)
def test_an_env_plays_as_released(way, name):
    assert changes(ENVS[way][name], getattr(behaviour, way)(name)) == []


@pytest.mark.parametrize(("env_id", "name"), BASELINES)
def test_a_baseline_scores_as_released(env_id, name):
    released = SCORES["baselines"][env_id][name]
    assert behaviour.baseline_score(env_id, name) == pytest.approx(released, rel=1e-5)


@pytest.mark.parametrize("env_id", SCORES["shipped"])
def test_the_shipped_agents_score_as_released(env_id):
    assert changes(SCORES["shipped"][env_id], behaviour.shipped_scores(env_id), 1e-5) == []


def test_the_closed_forms_give_the_released_values():
    assert changes(SCORES["closed_forms"], behaviour.closed_forms()) == []
