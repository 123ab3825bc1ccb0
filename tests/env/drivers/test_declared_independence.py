"""A user's driver gets a bound only if its samples are as independent as it declares."""

import numpy as np
import pytest

import baselines
import wind_storage_env as ws
from baselines.bounds.information_relaxation import why_no_bound


class Declared:
    """It declares independence, and makes its wind and prices of four series of uniform draws."""

    def __init__(self, wind=lambda u: u[0], forward=lambda u: u[1], buy=lambda u: u[2]):
        self.series = wind, forward, buy

    def statistics(self, scenario):
        mean = np.array([[100], [45], [85], [42.5]])
        return ws.Statistics(mean, np.array([[58], [3], [3], [1.5]]), independent=True)

    def sample(self, scenario, rng):
        uniforms = rng.random((4, scenario.steps))
        wind, forward, buy = (series(uniforms) for series in self.series)
        return ws.Episode(200 * wind, 40 + 10 * forward, 80 + 10 * buy, 40 + 5 * buy)

    future = describe = staticmethod(lambda *_: None)


def scenario_of(driver, steps=120):
    return ws.load_scenario("pjm-blocks", driver=driver, name="own", episode_steps=steps, lead=2)


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ({"forward": lambda u: 1 - u[0]}, "wind.*of the same step"),
        ({"forward": lambda u: abs(2 * u[0] - 1)}, "wind.*of the same step"),
        ({"forward": lambda u: 0.08 * u[0] + 0.92 * u[1]}, "wind.*of the same step"),
        ({"buy": lambda u: (u[2] - 0.5) * u[0] + 0.5}, "wind.*of the same step"),
        ({"wind": lambda u: (u[0] + np.roll(u[0], 1)) / 2}, "wind depends on the wind 1 step"),
        ({"forward": lambda u: np.roll(u[0], -3)}, "wind depends on the forward_price 3 steps"),
        ({"wind": lambda u: 0.1 + u[0]}, "mean wind of 100.*correct it"),
    ],
    ids=["linear", "V-shaped", "weak", "in the spread", "memory", "foretold", "wrong mean"],
)
def test_a_driver_that_is_not_as_declared_is_refused(series, cause):
    with pytest.raises(ValueError, match=cause):
        baselines.optimal_bound(scenario_of(Declared(**series)))


@pytest.mark.parametrize("steps", [12, 1500])
@pytest.mark.parametrize(
    "series",
    [{}, {"wind": lambda u: 250.0 * (u[0] < 0.002), "forward": lambda u: 0.5 + 0 * u[1]}],
    ids=["uniform", "rare spikes and a constant"],
)
def test_an_independent_driver_is_accepted(series, steps):
    driver = Declared(**series)
    if series:
        std = np.array([[2234], [0], [3], [1.5]])
        declared = ws.Statistics(driver.statistics(None).mean, std, independent=True)
        driver.statistics = lambda _: declared
    assert why_no_bound(scenario_of(driver, steps)) is None
