"""The gradient penalty: it costs an honest policy nothing, and so gives a bound."""

import pickle
from dataclasses import replace
from functools import cache

import gymnasium
import numpy as np
import pytest
from generators import AUCTION, GENERATORS, Nudged, first_change, nudges, revealed
from simulated import agrees, scores

import baselines
import wind_storage_env as ws
from baselines.bounds import information_relaxation
from baselines.bounds.penalty import training
from baselines.bounds.penalty.features import Features
from baselines.bounds.penalty.information import Information
from baselines.bounds.penalty.inner_problem import ReservePenalty
from baselines.bounds.penalty.network import Perceptron
from baselines.bounds.penalty.reference_policy import ReferencePolicy
from baselines.bounds.penalty.terms import terms
from wind_storage_env.drivers.latent_checks import latent_model
from wind_storage_env.model.reserve_prices import episode_prices
from wind_storage_env.simulation.rollout import simulate

ENVS = [
    spec.kwargs["scenario"]
    for spec in gymnasium.registry.values()
    if str(spec.entry_point).startswith("wind_storage_env")
]
every_generator = pytest.mark.parametrize("name", GENERATORS)


@cache
def rough(name):
    """A penalty that was fitted a little, and then given large weights at random."""
    penalty = baselines.gradient_penalty(GENERATORS[name], updates=1)
    rng = np.random.default_rng(0)
    for network in penalty.networks.values():
        network.layers[-1][:] = rng.normal(0, 0.1, network.layers[-1].shape)
    return penalty


class Reactive:
    """Acts on every entry of the observation, and so would profit from any leak."""

    def __init__(self, scenario):
        shape = (len(scenario.observations.names), scenario.actions.size)
        self.weights = np.random.default_rng(0).standard_normal(shape)

    def predict(self, observation, **_):
        return np.tanh(observation @ self.weights), None


def runs_of(scenario, name, seeds):
    policy = Reactive(scenario) if name == "reactive" else baselines.make(name, scenario)
    return simulate(scenario, policy, [scenario.sample(seed) for seed in seeds])


@pytest.fixture
def few_samples(monkeypatch):
    monkeypatch.setattr(information_relaxation, "SAMPLES", 2)


@every_generator
def test_no_weight_and_no_decision_of_the_reference_policy_depends_on_later_innovations(
    name, monkeypatch
):
    scenario = GENERATORS[name]
    latent = latent_model(scenario)
    reference = ReferencePolicy(scenario, rough(name).networks)
    default_rng = np.random.default_rng

    def found(*nudge):
        with monkeypatch.context() as patch:
            patch.setattr(
                np.random,
                "default_rng",
                lambda seed: Nudged(default_rng(0), *nudge) if seed == 0 else default_rng(seed),
            )
            features = Features(latent, [0], 2)
        rollout = reference.simulate(reference.prepare(features))
        scores = {name: each.scores[0] for name, each in features.info.factors.items()}
        return scores, rollout.decisions, terms(features, rollout)

    scores, decisions, usual = found()
    for nudge in nudges(scenario, 20):
        other_scores, other_course, other = found(*nudge)
        known = revealed(latent, scores, other_scores)
        assert first_change(decisions.stored[0], other_course.stored[0]) >= known
        assert first_change(usual["step"].inputs[0], other["step"].inputs[0]) >= known + 1
        # What is known at a gate may change, and what a term's own factors reveal later may not.
        early = latent.gates < known
        np.testing.assert_allclose(decisions.due[0, early], other_course.due[0, early], atol=1e-4)
        roles = {
            latent.factors[n].role
            for n in scores
            if first_change(scores[n], other_scores[n]) < np.inf
        }
        blind = {"market": ["clearing"], "real-time": ["clearing", "spread"]}
        unmoved = {term for role in roles for term in blind.get(role, usual)}
        for term in unmoved & set(usual) - {"step", "block"}:
            assert (
                first_change(usual[term].inputs[0, early], other[term].inputs[0, early]) == np.inf
            )


@every_generator
def test_a_policy_that_cannot_see_the_future_pays_nothing_on_average(name, few_samples):
    penalty = rough(name)
    seeds = range(150)
    ceilings = penalty.scores(seeds[:30])
    for policy in ("random", "small-battery", "reactive"):
        runs = runs_of(penalty.scenario, policy, seeds)
        charges = penalty.charges(seeds, runs)
        assert charges.std() > 0
        assert agrees(charges, 0)
        # On every episode the clairvoyant could have done the same, and paid the same.
        charged = [run.score for run in runs] - charges
        assert (ceilings >= charged[:30] - 1e-5 * abs(charged).max()).all()


def test_the_clairvoyant_pays_and_a_planner_does_not(few_samples):
    scenario = GENERATORS["auction"]
    penalty = baselines.gradient_penalty(scenario, updates=40)
    seeds = range(60)
    cheating = penalty.charges(seeds, runs_of(scenario, "clairvoyant", seeds))
    assert cheating.mean() > 5 * cheating.std() / len(seeds) ** 0.5
    assert agrees(penalty.charges(seeds, runs_of(scenario, "schedule", seeds)), 0)


@pytest.mark.parametrize("name", ["rolling", "auction on paper", "interval"])
def test_with_no_weights_the_scores_are_the_clairvoyants(name):
    scenario = GENERATORS[name].replace(timing="paper")
    networks = baselines.gradient_penalty(scenario, updates=1).networks
    for network in networks.values():
        network.layers[-1][:] = 0
    best = [baselines.clairvoyant_bound(scenario, scenario.sample(seed)) for seed in range(4)]
    excess = baselines.Penalty(scenario, networks).scores(range(4)) / best - 1
    # A block's contracts are only brought near to flat.
    assert (excess > -1e-9).all() and excess.mean() < (0.03 if scenario.block > 1 else 1e-9)


def test_the_program_prices_the_decisions_as_the_backward_recursion_does():
    penalty = rough("rolling")
    scenario = penalty.scenario.replace(price_impact=1e-9)
    by_program = baselines.Penalty(scenario, penalty.networks).scores(range(2))
    assert by_program == pytest.approx(penalty.scores(range(2)), rel=1e-6)


def test_capacity_is_sold_within_the_bound(few_samples):
    scenario = ws.load_scenario("dk2", **AUCTION)
    penalty = baselines.gradient_penalty(scenario, updates=20)
    seeds = range(60)
    runs = runs_of(scenario, "schedule", seeds)
    charges = penalty.charges(seeds, runs)
    assert sum(run.steps["ancillary_revenue"].sum() for run in runs) > 0
    assert agrees(charges, 0)
    assert (penalty.scores(seeds[:4]) >= ([run.score for run in runs] - charges)[:4]).all()


def test_an_offer_of_capacity_pays_only_for_knowing_its_price_before_it_clears():
    scenario = GENERATORS["capacity"].replace(discount=0.98)
    info = Information(latent_model(scenario), range(3000))
    penalty = ReservePenalty(scenario, info)
    prices = np.array([episode_prices(scenario, episode) for episode in info.episodes])
    last_gates = np.pad(prices, ((0, 0), (0, 0), (scenario.count, 0)))[..., : scenario.steps]
    assert agrees(penalty.controls, 0)
    assert agrees(penalty.charges(20.0 * (last_gates > 7)) - penalty.controls, 0)
    cheating = penalty.charges(20.0 * (prices > 10)) - penalty.controls
    assert cheating.mean() > 0 and not agrees(cheating, 0)


def test_the_penalty_takes_the_luck_out_of_a_steady_offer():
    scenario = GENERATORS["capacity"].replace(discount=0.98)

    class Steady:
        def predict(self, observation, **_):
            action = scenario.to_action(0, scenario.capacity, up=scenario.ancillary_limit)
            return np.tile(action, (len(observation), 1)), None

    info = Information(latent_model(scenario), range(20))
    runs = simulate(scenario, Steady(), info.episodes)
    earned = np.array([run.discounts @ run.steps["ancillary_revenue"] for run in runs])
    sold = np.array([[run.steps["up_sold"], run.steps["down_sold"]] for run in runs])
    kept = earned - ReservePenalty(scenario, info).charges(sold)
    assert kept.std() < 1e-5 * earned.std()


def optimum(scenario):
    """Dynamic programming on a grid, at lead 1 with constant mean prices."""
    _, forward, buy, sell = scenario.statistics.mean[:, 0]
    levels = np.linspace(0, 200, 41)
    contracts = np.linspace(0, 400, 41)
    wind = 18.425 + 400.646 * (np.arange(60) + 0.5) / 60
    move = levels - levels[:, None]
    imbalance = wind - np.maximum(move / 0.9, move * 0.9)[:, :, None, None] - contracts[:, None]
    profit = np.minimum(buy * imbalance, sell * imbalance)
    later = np.zeros(41)  # the value after a step, by the level, with the best contract signed
    for _ in range(scenario.steps):
        value = (profit + later[:, None, None]).max(1).mean(2)
        later = (forward * contracts + scenario.discount * value).max(1)
    return value[0, 0]


@pytest.mark.parametrize(
    ("timing", "prices"),
    [("paper", {}), ("real", {"buy_std": (9,), "sell_mean": (-8,), "sell_std": (9,)})],
)
def test_the_bound_lies_just_above_exact_dynamic_programming(timing, prices):
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    scenario = ws.load_scenario("pjm-constant", lead=1, episode_steps=8, timing=timing, **losses)
    scenario = scenario.replace(driver=replace(scenario.driver, **prices))
    seeds = range(3000)
    penalty = baselines.gradient_penalty(scenario, updates=150)
    # Most of the noise is the wind's, whose mean is known.
    wind = np.array([scenario.sample(seed).wind for seed in seeds])
    surprise = 40 * (wind - 218.748) @ scenario.discount ** np.arange(8)
    found = penalty.scores(seeds) - surprise
    exact = optimum(scenario)
    clairvoyant = [baselines.clairvoyant_bound(scenario, scenario.sample(s)) for s in seeds[:300]]
    assert found.mean() > exact - 2 * found.std() / len(found) ** 0.5
    assert found.mean() - exact < 0.4 * ((clairvoyant - surprise[:300]).mean() - exact)


def test_the_shipped_bound_of_the_interval_is_just_above_the_optimal_policy():
    # For an ideal store the threshold policy is optimal (Bitar et al.).
    scenario = ws.load_scenario("block")
    penalty = baselines.gradient_penalty(scenario)
    gaps = penalty.scores(range(1000)) - scores(scenario, "threshold", 1000)
    assert 3 * gaps.std() / 1000**0.5 < gaps.mean() < 1.5


def test_the_bound_is_measured_on_episodes_that_it_was_not_fitted_on(monkeypatch):
    used = {training: set(), information_relaxation: set()}
    for module, seeds in used.items():

        def noting(latent, drawn, samples, seeds=seeds):
            seeds.update(drawn)
            return Features(latent, drawn, samples)

        monkeypatch.setattr(module, "Features", noting)
    scenario = GENERATORS["interval"].replace(capacity=0.3)
    baselines.optimal_bound(scenario, updates=8, episodes=20)
    assert len(used[information_relaxation]) == 20
    assert min(used[training]) > max(used[information_relaxation])
    with pytest.raises(ValueError, match="fitted"):
        baselines.gradient_penalty(scenario, updates=8).scores([min(used[training])])


def test_a_fit_is_kept_and_gives_the_same_scores_in_any_batch(monkeypatch):
    scenario = GENERATORS["auction"].replace(capacity=70)
    first = baselines.gradient_penalty(scenario, updates=4)
    monkeypatch.setattr(information_relaxation, "fit_networks", None)
    again = pickle.loads(pickle.dumps(baselines.gradient_penalty(scenario, updates=4)))
    assert again.digest == first.digest != rough("auction").digest
    assert again.scores([2]) == pytest.approx(first.scores(range(4))[2], rel=1e-6)


@pytest.mark.parametrize("name", ENVS)
def test_each_env_has_its_bound_with_no_fitting(name, monkeypatch):
    monkeypatch.setattr(information_relaxation, "fit_networks", None)
    scenario = ws.load_scenario(name)
    bound = baselines.optimal_bound(scenario.replace(name="renamed"))
    assert 0 < bound.gain_error < 0.15 * bound.gain
    stored = information_relaxation.shipped(scenario)["first_score"]
    assert baselines.gradient_penalty(name).scores([0]) == pytest.approx(stored, rel=5e-3)
    assert information_relaxation.shipped(scenario.replace(capacity=scenario.capacity * 2)) is None


def test_a_users_driver_has_a_bound_only_if_its_steps_are_independent():
    def own(scenario):
        kind = type("Own", (type(scenario.driver),), {})
        fields = {name: getattr(scenario.driver, name) for name in kind.__dataclass_fields__}
        return scenario.replace(driver=kind(**fields))

    scenario = own(GENERATORS["rolling"])
    seeds = range(300)
    penalty = baselines.gradient_penalty(scenario, updates=20)
    assert agrees(penalty.charges(seeds, runs_of(scenario, "small-battery", seeds)), 0)
    with pytest.raises(ValueError, match="foresee of the driver Own"):
        baselines.optimal_bound(own(GENERATORS["auction"]))


def test_a_record_and_a_run_of_another_episode_are_refused():
    with pytest.raises(ValueError, match="wind-storage fit"):
        baselines.optimal_bound("dk1-2021")
    with pytest.raises(ValueError, match="its wind is historical"):
        baselines.optimal_bound(ws.load_scenario("block", record=np.linspace(0, 1, 100)))
    penalty = rough("rolling")
    with pytest.raises(ValueError, match="seed 1 is not of"):
        penalty.charges([1], runs_of(penalty.scenario, "random", [0]))


def test_a_networks_gradient_is_the_slope_of_its_outputs():
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((20, 3))
    network = Perceptron.new(inputs, 5, 2, rng)
    network = Perceptron(network.scaling, [rng.normal(size=w.shape) for w in network.layers])
    slopes = rng.standard_normal((20, 2))
    gradients = network.gradients(network.activations(inputs), slopes)
    before = (network.activations(inputs)[-1] * slopes).sum()
    for layer, gradient in zip(network.layers, gradients, strict=True):
        change = 1e-7 * rng.standard_normal(layer.shape)
        layer += change
        after = (network.activations(inputs)[-1] * slopes).sum()
        assert after - before == pytest.approx((gradient * change).sum(), rel=1e-3)
        before = after
