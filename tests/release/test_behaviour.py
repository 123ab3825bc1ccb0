"""The released envs play the same seeded episodes, and the released policies score the same."""

from functools import cache

import pytest
from release import behaviour
from release.comparing import changes
from release.releases import RELEASES, cases, expected


@cache
def today(probe, *arguments):
    """What a function of behaviour.py gives now. One run is compared with every release."""
    return getattr(behaviour, probe)(*arguments)


@pytest.mark.parametrize(("release", "way", "name"), cases("envs", depth=2))
def test_an_env_plays_as_released(release, way, name):
    assert changes(expected(release, "envs")[way][name], today(way, name)) == []


@pytest.mark.parametrize(("release", "env_id", "name"), cases("scores", "baselines", depth=2))
def test_a_baseline_scores_as_released(release, env_id, name):
    released = expected(release, "scores")["baselines"][env_id][name]
    assert today("baseline_score", env_id, name) == pytest.approx(released, rel=1e-5)


@pytest.mark.parametrize(("release", "env_id"), cases("scores", "shipped"))
def test_the_shipped_agents_score_as_released(release, env_id):
    released = expected(release, "scores")["shipped"][env_id]
    assert changes(released, today("shipped_scores", env_id), 1e-5) == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_closed_forms_give_the_released_values(release):
    assert changes(expected(release, "scores")["closed_forms"], today("closed_forms")) == []
