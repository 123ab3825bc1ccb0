"""PPO and SAC: Stable-Baselines3's algorithms, on the shaped reward and the agents' interface."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.encoding.actions import BAND_OUTPUTS
from agents.encoding.features import GATE_FEATURE
from agents.encoding.interface import Interface
from agents.learning.learner import Learner, mask_closed_gate
from agents.learning.reward_shaping import SharedEpisodeVecEnv
from wind_storage_env.support.checks import Array

GATE_SHARE = 0.6  # of a batch

# The arrays of SAC's replay buffer, which a checkpoint holds.
REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


class GateReplayBuffer(NStepReplayBuffer):
    """Oversamples the steps in which the gate is open.

    They occur once a day, and are the critic's only evidence on bids and offers. Steps are drawn
    for all envs together, so the envs' gates must open in the same step.
    """

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        """Draw `batch_size` transitions with their n-step returns, normalised by `env` if given."""
        # The global generator is the one that Stable-Baselines3 draws from, and that a run seeds.
        steps = np.random.randint(self.size(), size=batch_size)  # noqa: NPY002
        first_envs = self.observations[: self.size(), 0]
        at_gates = np.flatnonzero(first_envs[:, GATE_FEATURE])
        if len(at_gates):
            count = int(GATE_SHARE * batch_size)
            steps[:count] = np.random.choice(at_gates, count)  # noqa: NPY002
        return self._get_samples(steps, env)


class NetworkEnv(VecEnvWrapper):
    """The envs as the network sees them: features in, outputs out, and standardised rewards.

    :param interface: the network's
    :param settings: the run's `num_envs`, `twins` and `hindsight`
    """

    venv: SharedEpisodeVecEnv

    def __init__(self, interface: Interface, settings: dict[str, Any]) -> None:
        self.interface = interface
        self.shift = 0.0
        self.unit = 1.0
        # No mean price would fit episodes of every price level.
        price = "forward" if interface.design in ("levelled", "real-time") else None
        hindsight = settings.get("hindsight", False)
        super().__init__(
            SharedEpisodeVecEnv(
                interface.scenario, settings["num_envs"], settings["twins"], price, hindsight
            ),
            spaces.Box(-np.inf, np.inf, (interface.inputs.size,), np.float32),
            spaces.Box(-1.0, 1.0, (interface.outputs.size,), np.float32),
        )

    def calibrate(self, seed: int, noise: Array) -> None:
        """Standardise the reward of the untrained policy as it explores.

        No action changes an episode's length, so a shift changes no policy's rank.

        :param seed: of the episodes and the exploration
        :param noise: the exploration's standard deviation for each output
        """
        self.venv.restart(seed)
        self.reset()
        rng = np.random.default_rng(seed)
        untrained = np.tile(self.interface.outputs.start, (self.num_envs, 1))
        rewards = []
        for _ in range(min(self.interface.scenario.steps, 200)):
            _, step_rewards, _, _ = self.step(rng.normal(untrained, noise).clip(-1, 1))
            rewards.append(step_rewards)
        self.shift = float(np.mean(rewards))
        self.unit = float(np.std(rewards)) or 1.0

    def _features(self, observations: Any) -> Array:
        self._decoded = self.interface.inputs.decode(observations)
        return self.interface.inputs.features(self._decoded)

    def reset(self) -> Array:
        """:return: the features of each env's first observation"""
        return self._features(self.venv.reset())

    def step_async(self, actions: Array) -> None:
        """:param actions: the network's outputs for each env"""
        self.venv.step_async(self.interface.outputs.actions(self._decoded, actions))

    def step_wait(self) -> VecEnvStepReturn:
        """:return: the features, the standardised rewards, which envs ended, and the infos"""
        observations, rewards, ended, infos = self.venv.step_wait()
        for i in np.flatnonzero(ended):  # nothing follows an episode's end, so nothing reads it
            del infos[i]["terminal_observation"]
        return self._features(observations), (rewards - self.shift) / self.unit, ended, infos


class SB3Learner(Learner):
    """What PPO and SAC share. In both, `network` computes the mean of the policy."""

    model: Any

    @property
    def _gamma(self) -> float:
        return float(min(self.settings["gamma"], self.interface.scenario.discount))

    def _build(self, algorithm: Any, critic: str, names: str, **options: Any) -> None:
        """Set `env`, `model` and `log_noise`.

        :param algorithm: Stable-Baselines3's class
        :param critic: its key for the critic in `net_arch`
        :param names: the settings that it takes as they are, with spaces between
        :param options: its other arguments
        """
        settings = self.settings
        self.env = NetworkEnv(self.interface, settings)
        noise = np.full(self.interface.outputs.size, settings["noise"], float)
        noise[BAND_OUTPUTS] = settings["band_noise"]
        self.env.calibrate(self.episode_seed(0), noise)
        self.log_noise = torch.tensor(noise, dtype=torch.float32).log()
        self.model = algorithm(
            "MlpPolicy",
            self.env,
            learning_rate=lambda _: self.annealed("learning_rate"),
            gamma=self._gamma,
            policy_kwargs={
                "net_arch": {"pi": [], critic: [settings["width"]] * settings["depth"]},
                "activation_fn": torch.nn.ReLU,
                "optimizer_kwargs": {"fused": True},
            },
            device="cpu",
            **{name: settings[name] for name in names.split()},
            **options,
        )
        self.model.set_logger(Logger(None, []))

    def learn(self, until: int, stage: int) -> dict[str, float]:
        """Run Stable-Baselines3's training loop on the stage's episodes: see `Learner.learn`."""

        def count(*_: Any) -> bool:
            self.advance(self.env.num_envs)
            return True

        self.env.venv.restart(self.episode_seed(stage))
        self.model.action_space.seed(self.episode_seed(stage))
        self.model.set_env(self.env)  # which makes it reset the envs
        self.model.num_timesteps = self.steps
        self.model.learn(until - self.steps, count, log_interval=None, reset_num_timesteps=False)
        logged = self.model.logger.name_to_value
        return {name: float(value) for name, value in logged.items() if name != "train/n_updates"}


class PPOLearner(SB3Learner):
    """Proximal policy optimisation, with a noise that does not depend on the observation."""

    def prepare(self) -> None:
        """Build PPO, with the network as its policy's mean."""
        settings = self.settings
        # A short run takes shorter rollouts, so that it does not overshoot its steps.
        env_steps_a_stage = settings["steps"] // (settings["evaluations"] * settings["num_envs"])
        n_steps = max(min(settings["n_steps"], env_steps_a_stage), 2)
        rollout = n_steps * settings["num_envs"]
        sizes = range(min(settings["batch_size"], rollout), rollout + 1)
        batch = next(size for size in sizes if rollout % size == 0)  # so that none is cut short
        self._build(PPO, "vf", "n_epochs gae_lambda clip_range", n_steps=n_steps, batch_size=batch)
        policy = self.model.policy
        policy.action_net = self.network
        policy.log_std.data.copy_(self.log_noise)
        policy.optimizer = torch.optim.Adam(policy.parameters(), eps=1e-5, fused=True)
        self.parts = {"policy": policy, "optimizer": policy.optimizer}


class SACLearner(SB3Learner):
    """Soft actor-critic, with n-step returns and an annealed entropy coefficient."""

    def prepare(self) -> None:
        """Build SAC, with the network as its actor's mean."""
        settings = self.settings
        at_auction = self.interface.design == "plan"
        replay = {"n_steps": settings["n_steps"]}
        if at_auction:
            options = {**replay, "gamma": self._gamma}
            replay = {"replay_buffer_class": GateReplayBuffer, "replay_buffer_kwargs": options}
        self._build(
            SAC,
            "qf",
            "batch_size gradient_steps tau ent_coef",
            buffer_size=max(min(settings["buffer_size"], settings["steps"]), settings["num_envs"]),
            learning_starts=0,  # the untrained network is a better start than random actions
            **replay,
        )
        self.env.venv.gates_together = at_auction
        policy = self.model.policy
        actor = policy.actor
        actor.mu = self.network
        # Noise that followed the observation would follow the critic's errors.
        actor.log_std.weight.requires_grad_(False).zero_()
        actor.log_std.bias.data.copy_(self.log_noise)
        actor.optimizer = torch.optim.Adam(actor.parameters(), fused=True)

        def warm_up(optimizer: Any, *_: Any) -> None:
            # An actor that follows an untrained critic runs into its limits, and sticks there.
            warmed = min(10 * self.steps / settings["steps"], 1)
            optimizer.param_groups[0]["lr"] = warmed**2 * self.annealed("actor_learning_rate")

        actor.optimizer.register_step_pre_hook(warm_up)

        def gated(_: Any, given: tuple[torch.Tensor]) -> torch.Tensor:
            # A critic reads the features and the outputs side by side.
            (joined,) = given
            features = joined[:, : self.interface.inputs.size]
            outputs = joined[:, self.interface.inputs.size :]
            return torch.cat([features, mask_closed_gate(features, outputs)], dim=1)

        if self.network.gated:
            # A contract's noise costs nothing at a closed gate, and would grow for the open ones.
            actor.log_std.register_forward_hook(
                lambda _, given, out: mask_closed_gate(given[0], out)
            )
            for critic in (*policy.critic.q_networks, *policy.critic_target.q_networks):
                critic.register_forward_pre_hook(gated)
        self.parts = {"policy": policy, "actor": actor.optimizer, "critic": policy.critic.optimizer}

    def advance(self, steps: int) -> None:
        """Count the env `steps`, and anneal the entropy coefficient."""
        super().advance(steps)
        self.model.ent_coef_tensor.fill_(self.annealed("ent_coef"))

    def learn(self, until: int, stage: int) -> dict[str, float]:
        """Train for one stage, and mark its unfinished episodes as truncated in the buffer."""
        logged = super().learn(until, stage)
        # The next stage starts new episodes, and no n-step return may run on into them.
        replay = self.model.replay_buffer
        replay.timeouts[replay.pos - 1] = 1 - replay.dones[replay.pos - 1]
        return logged

    def state(self) -> dict[str, Any]:
        """:return: what any learner's checkpoint holds, and the replay buffer"""
        replay = self.model.replay_buffer
        arrays = {name: torch.from_numpy(getattr(replay, name)) for name in REPLAY}
        return {**super().state(), **arrays, "position": (replay.pos, replay.full)}

    def restore(self, state: dict[str, Any]) -> None:
        """Resume from a checkpoint, with its replay buffer."""
        super().restore(state)
        replay = self.model.replay_buffer
        for name in REPLAY:
            getattr(replay, name)[:] = state[name].numpy()
        replay.pos, replay.full = state["position"]
