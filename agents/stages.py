"""A training run: stages of learning, each followed by an evaluation and a checkpoint."""

import io
import pickle
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from rich.console import Console
from rich.progress import Progress, TextColumn

import baselines
from agents.agent import Agent
from agents.interface import Interface
from agents.learner import VALIDATION_SEEDS, Learner
from agents.loading import AGENT_FILE
from agents.pathwise import PathwiseLearner
from agents.sb3 import PPOLearner, SACLearner
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.playing import Predictor, play
from wind_storage_env.support.checks import check_format
from wind_storage_env.support.folders import write_atomically

LEARNERS: dict[str, Any] = {"ppo": PPOLearner, "sac": SACLearner, "pathwise": PathwiseLearner}
CHECKPOINT = "checkpoint.pt"


@contextmanager
def seeded(seed: int, stage: int) -> Iterator[None]:
    """Seed the global generators that Stable-Baselines3 draws from, and then put them back.

    It also keeps torch to one thread: networks this small gain nothing from more, and the weights
    then do not depend on the number of cores.
    """
    number = int(np.random.SeedSequence([seed, stage]).generate_state(1)[0])
    threads, state = torch.get_num_threads(), np.random.get_state()  # noqa: NPY002
    with torch.random.fork_rng(devices=[]):
        try:
            torch.set_num_threads(1)
            torch.default_generator.manual_seed(number)
            np.random.seed(number)  # noqa: NPY002
            yield
        finally:
            torch.set_num_threads(threads)
            np.random.set_state(state)  # noqa: NPY002


class Stages:
    """The run that `metadata` describes, kept in `folder` if there is one."""

    def __init__(self, scenario: Scenario, metadata: dict[str, Any], folder: Path | None) -> None:
        self.scenario, self.metadata, self.folder = scenario, metadata, folder
        self.settings = settings = metadata["settings"]
        algorithm, self.validation = metadata["algorithm"], scenario.for_training()
        self.interface = Interface.of(scenario, settings, free=algorithm == "pathwise")
        # Short episodes show the start more often, and under a discount the start counts most.
        steps = max(settings["training_steps"], scenario.gate + 4 * scenario.timeline.window)
        training = self.validation.replace(episode_steps=min(steps, self.validation.steps))
        with seeded(metadata["seed"], 0):
            self.learner: Learner = LEARNERS[algorithm](
                self.interface.on(training), settings, metadata["seed"]
            )
        seeds = range(VALIDATION_SEEDS, VALIDATION_SEEDS + settings["evaluation_episodes"])
        self.episodes = [self.validation.sample(seed) for seed in seeds]
        bare = self.validation.without_battery()
        self.reference = self._score(bare, baselines.make("newsvendor", bare))
        self.curve: dict[str, list[float]] = {"steps": [], "gain": [], "seconds": []}
        self.stage = 0  # the next one; stage 0 only evaluates the untrained network

    def run(self, progress: bool) -> Agent:
        folder, learner, total = self.folder, self.learner, self.settings["steps"]
        if folder and (folder / CHECKPOINT).exists():
            self._restore(folder / CHECKPOINT)
        start = time.process_time() - sum(self.curve["seconds"][-1:])
        columns = (*Progress.get_default_columns(), TextColumn("{task.fields[gain]}"))
        with ExitStack() as stack:
            bar = Progress(*columns, console=Console(stderr=True), disable=not progress)
            task = bar.add_task(self.metadata["algorithm"], total=total, gain="")
            bar.update(task, completed=learner.steps)
            if progress:
                stack.enter_context(bar)
                learner.on_advance = lambda steps: bar.update(task, completed=steps)
            log = folder and stack.enter_context(self._log(folder))
            while learner.steps < total:
                until, figures = total * self.stage // self.settings["evaluations"], {}
                if self.stage and until <= learner.steps:  # the last stage overshot this one
                    self.stage += 1
                    continue
                if self.stage:
                    with seeded(self.metadata["seed"], self.stage):
                        figures = learner.learn(until, self.stage)
                gain = self._score(self.validation, self._agent(self.validation)) - self.reference
                point = (learner.steps, gain, round(time.process_time() - start, 2))
                for column, value in zip(self.curve.values(), point, strict=True):
                    column.append(value)
                self.stage += 1
                bar.update(task, gain=f"gain {gain:,.0f}")
                if folder and log:
                    for name, value in {**figures, "eval/gain": gain}.items():
                        log.add_scalar(name, value, learner.steps)
                    log.flush()
                    self._save(folder)
        agent = self._agent(self.scenario)
        if folder:
            agent.save(folder / AGENT_FILE)
            (folder / CHECKPOINT).unlink(missing_ok=True)
        return agent

    def _score(self, scenario: Scenario, policy: Predictor) -> float:
        return float(np.mean([run.score for run in play(scenario, policy, self.episodes)]))

    def _agent(self, scenario: Scenario) -> Agent:
        weights = {k: x.detach().numpy().copy() for k, x in self.learner.network.weights().items()}
        if not all(np.isfinite(x).all() for x in weights.values()):
            raise ValueError("Training diverged to weights of NaN: lower the learning_rate.")
        metadata = {**self.metadata, "steps": self.learner.steps}
        return Agent(metadata, self.curve, weights, self.interface.on(scenario), scenario)

    def _log(self, folder: Path) -> Any:
        from torch.utils.tensorboard import SummaryWriter

        resumed = self.learner.steps + 1 if self.stage else None
        return SummaryWriter(str(folder / "tensorboard"), purge_step=resumed)

    def _save(self, folder: Path) -> None:
        rows = [self.curve, *zip(*self.curve.values(), strict=True)]
        write_atomically(folder / "curve.csv", "".join(",".join(map(str, r)) + "\n" for r in rows))
        if self.learner.steps < self.settings["steps"]:
            state = {"stage": self.stage, "curve": self.curve, "learner": self.learner.state()}
            torch.save({"format": 1, **state}, buffer := io.BytesIO())
            write_atomically(folder / CHECKPOINT, buffer.getvalue())

    def _restore(self, path: Path) -> None:
        try:
            state = torch.load(path, weights_only=True)
        except (RuntimeError, OSError, EOFError, KeyError, pickle.UnpicklingError) as error:
            raise ValueError(f"{path} is damaged: delete it to start the run again.") from error
        check_format(str(path), state.get("format"))
        self.stage, self.curve = state["stage"], state["curve"]
        self.learner.restore(state["learner"])
