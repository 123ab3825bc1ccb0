"""A trained agent: a small network that runs on numpy, and its one file."""

import io
import json
import warnings
import zipfile
import zlib
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.interface import Interface
from wind_storage_env.model.driver import Statistics
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, build, load_scenario, to_dict
from wind_storage_env.support.checks import Array, check_format
from wind_storage_env.support.folders import write_atomically

FORMAT = 1
MAX_BYTES = 200e6  # unpacked; the shipped agents take a thousandth of it
SCALING = ("center", "scale", "mean_wind")
OPTIONS = ("reach", "band_reach", "lookahead", "relative", "free")
# An agent reads the time left in steps and never sees a reward, so none of these changes its task.
INCIDENTAL = ("name", "description", "currency", "episode_steps", "reward_scale")


@dataclass(frozen=True, eq=False)
class Remembered:
    """Stands for the driver that an agent was trained on, whose code or data may not be at hand.

    Its statistics are all that it takes to decode that scenario's observations.
    """

    remembered: Statistics

    def statistics(self, scenario: Scenario) -> Statistics:
        return self.remembered

    def sample(self, *_: Any) -> Any:
        raise ValueError("An agent's file holds no driver: load the scenario itself.")

    describe = future = sample


@dataclass(frozen=True, eq=False, repr=False)
class Agent:
    """A trained policy with Stable-Baselines3's `predict`. `train` and `load` make one.

    :param metadata: `algorithm`, `seed`, `steps`, `settings`, `command`, `version`, and the
        `scenario` that it was trained for, in plain values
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
        return str(self.metadata["algorithm"])

    def __repr__(self) -> str:
        seed, steps = self.metadata["seed"], self.metadata["steps"]
        return f"<Agent {self.name} for {self._home.name}, seed {seed}, {steps:,} steps>"

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        """The action for one observation, or for each of a batch. It is always deterministic."""
        observation = np.asarray(observation)
        single = observation.ndim == 1
        reading = self._interface.read(observation[None] if single else observation)
        hidden = features = self._interface.features(reading)
        weights = self._weights
        for i in range(len(weights) // 2):  # see `agents.network.Network`
            hidden = np.maximum(hidden, 0) if i else hidden
            hidden = hidden @ weights[f"layers.{i}.weight"].T + weights[f"layers.{i}.bias"]
        outputs = hidden + features @ weights["skip.weight"].T
        outputs = outputs.clip(-1, 1) if self.name == "ppo" else np.tanh(outputs)
        actions = self._interface.actions(reading, outputs)
        return actions[0] if single else actions, None

    def for_scenario(self, scenario: ScenarioLike) -> "Agent":
        """This agent, reading the observations of `scenario` and acting in its units.

        Other spaces are an error, and any other change from its training gets a warning.
        """
        scenario = load_scenario(scenario)
        if mismatch := self._mismatch(scenario):
            raise ValueError(
                f"This {self.name} agent was trained for {self._home.name} and cannot play "
                f"{scenario.name}: {mismatch}. Train one for it with `wind-storage train`."
            )
        warned = self._warned
        if (changes := self._changes(scenario)) and scenario not in warned:
            warned = [scenario]
            warnings.warn(
                f"This {self.name} agent was not trained for this scenario ({scenario.name}), but "
                f"for {self._home.name}, which differs in {', '.join(changes)}. It plays on, but "
                "one trained with `wind-storage train` may do better.",
                stacklevel=2,
            )
        return replace(self, _interface=self._interface.on(scenario), _warned=warned)

    def _mismatch(self, scenario: Scenario) -> str:
        """How the spaces of `scenario` differ from the agent's, if they do."""
        own, other = self._home.observations.names, scenario.observations.names
        if scenario.count != self._home.count:
            return f"its action has {self._home.count + 1} entries, not {scenario.count + 1}"
        if own != other:
            odd = ", ".join(sorted(set(own) ^ set(other))[:3])
            return f"it observes {len(own)} entries, the scenario {len(other)}, differing in {odd}"
        if (scenario.lead, scenario.block) != (self._home.lead, self._home.block):
            return f"its contracts have lead {self._home.lead} and block {self._home.block}"
        return ""

    def _changes(self, scenario: Scenario) -> list[str]:
        """The settings in which `scenario` differs from the one that the agent was trained for."""
        home = self._home
        names = [f.name for f in fields(home) if f.name not in (*INCIDENTAL, "driver")]
        changes = [name for name in names if getattr(home, name) != getattr(scenario, name)]
        own, other = home.statistics.mean, scenario.statistics.mean
        alike = own.shape == other.shape and np.allclose(own, other)
        if not alike or plain(to_dict(scenario)["driver"]) != self.metadata["scenario"]["driver"]:
            changes.append("its wind and prices")
        return changes

    def save(self, path: str | Path) -> None:
        """Write the agent as one .npz file, which holds no pickle."""
        statistics, interface = self._home.statistics, self._interface
        header = {
            "format": FORMAT,
            "metadata": self.metadata,
            "curve": self.curve,
            "episode_steps": self._home.steps,
            "names": self._home.observations.names,
            "interface": {name: getattr(interface, name) for name in OPTIONS},
            "statistics": {
                name: getattr(statistics, name)
                for name in ("independent", "wind_forecast", "signals", "shocks")
            },
        }
        arrays: dict[str, Any] = {name: getattr(interface, name) for name in SCALING}
        arrays.update(self._weights, mean=statistics.mean, std=statistics.std)
        text, buffer = json.dumps(plain(header)).encode(), io.BytesIO()
        np.savez_compressed(buffer, header=np.frombuffer(text, np.uint8), **arrays)
        write_atomically(Path(path), buffer.getvalue())


def plain(value: Any) -> Any:
    """`value` as it comes back from JSON."""
    return json.loads(json.dumps(value, default=lambda x: getattr(x, "tolist", x.__str__)()))


def read_agent(path: Path) -> Agent:
    """The agent that `Agent.save` wrote to `path`."""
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
    check_format(str(path), header.get("format"), FORMAT)
    try:
        statistics = Statistics(arrays.pop("mean"), arrays.pop("std"), **header["statistics"])
        settings = {k: v for k, v in header["metadata"]["scenario"].items() if k != "format"}
        settings.update(driver=Remembered(statistics), episode_steps=header["episode_steps"])
        home = build(Scenario, settings, "The agent's scenario")
        if header["names"] != home.observations.names:
            raise ValueError("Its observation is not this release's.")
        scaling = {name: arrays.pop(name) for name in SCALING}
        interface = Interface(home, **scaling, **header["interface"])
        agent = Agent(header["metadata"], header["curve"], arrays, interface, home)
        if not np.isfinite(agent.predict(np.zeros(len(header["names"])))[0]).all():
            raise ValueError("Its weights are not finite.")
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{damaged} ({error})") from error
    return agent
