"""A trained agent: its network in numpy, its file, and the scenario that it was trained for."""

import dataclasses
import io
import json
import warnings
import zipfile
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.encoding.features import Decoded, required_names
from agents.encoding.interface import HOURS, Interface
from wind_storage_env.model.driver import Statistics
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, build, load_scenario, to_dict
from wind_storage_env.simulation.learning import forecast_bids, learning_reach, offset_bids
from wind_storage_env.support.checks import Array, check_format
from wind_storage_env.support.folders import write_atomically

# An agent reads the time left in steps and never sees a reward, so none of these changes its task.
IGNORED_SETTINGS = ("name", "description", "currency", "episode_steps", "reward_scale")
OTHER_DRIVER = "its wind and prices"  # how a change of the driver is listed

FORMAT = 3  # An agent is written in the oldest format that can hold it.
FORMAT_3_DESIGNS = ("real-time", "wrapped")
MAX_BYTES = 200e6  # unpacked; the shipped agents take a thousandth of this
# The fields of `Interface` that a file holds as arrays, and those that its header holds.
SCALING = ("center", "scale", "mean_wind")
OPTIONS = ("reach", "band_reach", "lookahead", "relative", "free")
ADDED_OPTIONS = ("design", "spread_share")
# The fields of `Statistics` that the header holds.
STATISTICS = ("independent", "wind_forecast", "signals", "shocks")
ADDED_STATISTICS = ("late_prices", "optional_signals", "ancillary_mean", "ancillary_std")


def as_json(value: Any) -> Any:
    """Make a value comparable with a stored one.

    :param value: plain values, which may hold tuples, arrays and paths
    :return: `value` as it comes back from JSON
    """

    def encode(unknown: Any) -> Any:
        return unknown.tolist() if hasattr(unknown, "tolist") else str(unknown)

    return json.loads(json.dumps(value, default=encode))


def space_mismatch(trained_for: Scenario, scenario: Scenario) -> str:
    """Say why an agent cannot run on a scenario at all.

    :param trained_for: what the agent was trained for
    :param scenario: what it is to run on
    :return: how their actions or observations differ, or "" if they do not
    """
    if scenario.actions != trained_for.actions:
        return f"its action has {trained_for.actions.size} entries, not {scenario.actions.size}"
    own = required_names(trained_for)
    other = required_names(scenario)
    if own != other and trained_for.price_history != scenario.price_history:
        same_history = scenario.replace(price_history=trained_for.price_history)
        if own == required_names(same_history):
            return f"it needs price_history={trained_for.price_history}"
    if own != other:
        odd = ", ".join(sorted(set(own) ^ set(other))[:3])
        return f"it observes {len(own)} entries, the scenario {len(other)}, differing in {odd}"
    if (scenario.lead, scenario.block) != (trained_for.lead, trained_for.block):
        return f"its bids have lead {trained_for.lead} and block {trained_for.block}"
    return ""


def changed_settings(
    trained_for: Scenario, stored: dict[str, Any], scenario: Scenario
) -> list[str]:
    """List the settings of `scenario` that differ from those of the agent's training.

    :param trained_for: what the agent was trained for
    :param stored: the description of `trained_for` in the agent's metadata, which alone has its
        driver
    :param scenario: what it is to run on
    :return: the names of the settings that differ, then a phrase for a driver that does
    """
    names = [
        f.name
        for f in dataclasses.fields(trained_for)
        if f.name not in (*IGNORED_SETTINGS, "driver")
    ]
    changes = [name for name in names if getattr(trained_for, name) != getattr(scenario, name)]

    # A setting that came later is left out of a description while it is off: see `added`.
    # A description omits historical data and custom drivers, so their means are compared too.
    own = trained_for.statistics.mean
    other = scenario.statistics.mean
    same_means = own.shape == other.shape and np.allclose(own, other)
    if not same_means or as_json(to_dict(scenario)["driver"]) != stored["driver"]:
        changes.append(OTHER_DRIVER)
    return changes


@dataclass(frozen=True, eq=False)
class StoredDriver:
    """Replaces the driver that an agent was trained on, whose code or data may be missing.

    :param stored: that driver's statistics, which are enough to decode its observations
    """

    stored: Statistics

    def statistics(self, scenario: Scenario) -> Statistics:
        """:return: the stored statistics, whatever the `scenario`"""
        return self.stored

    def sample(self, *_: Any) -> Any:
        """:raises ValueError: always, since episodes cannot be sampled from statistics"""
        raise ValueError("An agent's file holds no driver: load the scenario itself.")

    describe = future = sample


@dataclass(frozen=True, eq=False, repr=False)
class Agent:
    """A trained policy with Stable-Baselines3's `predict`. `train` and `load` make one.

    :param metadata: `algorithm`, `seed`, `steps` (of the env), `seconds` (of CPU), `settings`,
        `command`, `version`, and the `scenario` that it was trained for, in plain values
    :param curve: the learning curve, as the lists `steps`, `gain` and `seconds` (of CPU)
    """

    metadata: dict[str, Any]
    curve: dict[str, list[float]]
    _weights: dict[str, Array]
    _interface: Interface
    _home: Scenario
    _warned: list[Scenario] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The algorithm that trained it."""
        return str(self.metadata["algorithm"])

    def __repr__(self) -> str:
        seed = self.metadata["seed"]
        steps = self.metadata["steps"]
        return f"<Agent {self.name} for {self._home.name}, seed {seed}, {steps:,} steps>"

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        """Choose an action. To run on another scenario than its own, call `for_scenario` first.

        :param observation: one observation, or a batch, such as a vector env's final ones
        :param state: Stable-Baselines3's, and unused: the agent has no memory
        :param episode_start: unused too
        :param deterministic: unused: the agent is always deterministic
        :return: the action, or one for each observation, and None for the state
        """
        observation = np.asarray(observation)
        if observation.dtype == object:  # as a vector env gives its final observations
            observation = np.array(observation.tolist(), float)
        single = observation.ndim == 1
        batch = observation[None] if single else observation
        interface = self._interface
        if interface.design == "wrapped":
            spaces = interface.wrapped
            offsets = spaces.actions(batch, self._forward("", spaces.observations(batch)))
            bids = forecast_bids(interface.scenario, batch)
            reach = learning_reach(interface.scenario)
            actions = offset_bids(offsets, bids, reach).astype(np.float32)
        else:
            decoded = interface.inputs.decode(batch)
            actions = interface.outputs.actions(decoded, self._outputs(decoded))
        return actions[0] if single else actions, None

    def _outputs(self, decoded: Decoded) -> Array:
        """The network's outputs, within [-1, 1]."""
        interface = self._interface
        outputs = self._forward("", interface.inputs.features(decoded))
        if interface.shares_hours:
            by_contract = np.zeros((len(outputs), interface.scenario.count))
            if decoded.gate_open.any():
                plan = interface.outputs.plan(decoded)
                hour_features = interface.outputs.hour_features(decoded, plan)
                by_contract[decoded.gate_open] = self._forward(HOURS, hour_features)[..., 0]
            outputs = np.concatenate([by_contract, outputs], axis=1)
        # As in training, PPO clips its actions and the other algorithms apply tanh.
        return outputs.clip(-1, 1) if self.name.endswith("ppo") else np.tanh(outputs)

    def _forward(self, prefix: str, features: Array) -> Array:
        """The forward pass of the PyTorch `Network` in numpy, on the weights under `prefix`."""
        weights = self._weights
        layers = f"{prefix}layers."
        is_stock = self._interface.design in ("stock", "wrapped")
        uses_tanh = is_stock and self.name.endswith("ppo")
        hidden = features
        for i in range(sum(name.startswith(layers) for name in weights) // 2):  # weight and bias
            if i > 0:
                hidden = np.tanh(hidden) if uses_tanh else np.maximum(hidden, 0)
            hidden = hidden @ weights[f"{layers}{i}.weight"].T + weights[f"{layers}{i}.bias"]
        if not is_stock:
            hidden = hidden + features @ weights[f"{prefix}skip.weight"].T
        return hidden

    def for_scenario(self, scenario: ScenarioLike) -> "Agent":
        """Adapt the agent to a scenario, and warn if that differs from the one it was trained for.

        :param scenario: what it is to run on
        :return: a copy that reads the observations of `scenario` and acts in its units
        :raises ValueError: if the scenario's observation or action has other entries
        """
        scenario = load_scenario(scenario)
        if mismatch := self._mismatch(scenario):
            raise ValueError(
                f"This {self.name} agent was trained for {self._home.name} and cannot run on "
                f"{scenario.name}: {mismatch}. Train one for it with `wind-storage train`."
            )
        warned = self._warned
        if (changes := self._changes(scenario)) and scenario not in warned:
            warned = [scenario]
            warnings.warn(self._warning(scenario, changes), stacklevel=2)
        return replace(self, _interface=self._interface.on(scenario), _warned=warned)

    def _mismatch(self, scenario: Scenario) -> str:
        """Why the agent cannot run on `scenario` at all, or "" if it can."""
        mismatch = space_mismatch(self._home, scenario)
        if mismatch or self._interface.design != "wrapped":
            return mismatch
        try:
            self._interface.wrapped.on(scenario)
        except ValueError:
            return "`for_learning` keeps other entries of its action or observation"
        return ""

    def _changes(self, scenario: Scenario) -> list[str]:
        return changed_settings(self._home, self.metadata["scenario"], scenario)

    def _warning(self, scenario: Scenario, changes: list[str]) -> str:
        new_rules = ", ".join(sorted(scenario.rules - self._home.rules))
        unlearned = f" It has learned nothing of {new_rules}." if new_rules else ""
        return (
            f"This {self.name} agent was not trained for this scenario ({scenario.name}), but "
            f"for {self._home.name}, which differs in {', '.join(changes)}.{unlearned} It runs "
            "anyway, but one trained with `wind-storage train` may do better."
        )

    def save(self, path: str | Path) -> None:
        """Write the agent as one .npz file, which holds no pickle.

        :param path: the file, which `agents.load` reads back
        """
        statistics = self._home.statistics
        interface = self._interface.on(self._home)
        is_new = interface.design != "band" or "ancillary_limit" in self._home.rules
        described = STATISTICS + ADDED_STATISTICS if is_new else STATISTICS
        options = OPTIONS + ADDED_OPTIONS if is_new else OPTIONS
        older_format = 2 if is_new else 1
        header = {
            "format": 3 if interface.design in FORMAT_3_DESIGNS else older_format,
            "metadata": self.metadata,
            "curve": self.curve,
            "episode_steps": self._home.steps,
            "names": self._home.observations.names,
            "interface": {name: getattr(interface, name) for name in options},
            "statistics": {name: getattr(statistics, name) for name in described},
        }
        arrays: dict[str, Any] = {name: getattr(interface, name) for name in SCALING}
        arrays.update(self._weights, mean=statistics.mean, std=statistics.std)
        text = json.dumps(as_json(header)).encode("utf-8")
        buffer = io.BytesIO()
        np.savez_compressed(buffer, header=np.frombuffer(text, np.uint8), **arrays)
        write_atomically(Path(path), buffer.getvalue())


def read_agent(path: Path) -> Agent:
    """Read an agent's file.

    :param path: a file that `Agent.save` wrote
    :return: the agent, for the scenario that it was trained for
    :raises ValueError: if the file is damaged, or of a newer format
    """
    damaged = f"{path} is not an agent's file, or is damaged. `agents.train` writes such files."
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_BYTES:
            raise ValueError(f"It unpacks to {size:,} bytes.")
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        header = dict(json.loads(arrays.pop("header").tobytes()))
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(damaged) from error
    found = header.get("format")
    check_format(str(path), found, found if found in (1, 2) else FORMAT)
    try:
        return _build_agent(header, arrays)
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(f"{damaged} ({error})") from error


def _build_agent(header: dict[str, Any], arrays: dict[str, Array]) -> Agent:
    """Build the agent from a file's contents. All remaining arrays are its weights."""
    statistics = Statistics(arrays.pop("mean"), arrays.pop("std"), **header["statistics"])
    # A setting that came after the file was written takes its default, which is off.
    settings = {k: v for k, v in header["metadata"]["scenario"].items() if k != "format"}
    settings.update(driver=StoredDriver(statistics), episode_steps=header["episode_steps"])
    trained_for = build(Scenario, settings, "The agent's scenario")
    if header["names"] != trained_for.observations.names:
        raise ValueError("Its observation is not this release's.")

    scaling: dict[str, Any] = {name: arrays.pop(name) for name in SCALING}
    interface = Interface(trained_for, **scaling, **header["interface"])
    metadata = {"seconds": header["curve"]["seconds"][-1], **header["metadata"]}
    agent = Agent(metadata, header["curve"], arrays, interface, trained_for)
    trial_action, _ = agent.predict(np.zeros(len(header["names"])))
    if not np.isfinite(trial_action).all():
        raise ValueError("Its weights are not finite.")
    return agent
