"""A training run: stages of learning, each followed by an evaluation and a checkpoint."""

import io
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from rich.console import Console
from rich.progress import Progress, TextColumn

from agents.agent import Agent
from agents.encoding.interface import Interface, design_for
from agents.learning.domain_randomisation import training_and_validation
from agents.learning.learner import Learner, Validation
from agents.learning.pathwise import AuctionLearner, EpisodeLearner, PathwiseLearner
from agents.learning.sb3 import PPOLearner, SACLearner
from agents.loading import AGENT_FILE
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import check_format
from wind_storage_env.support.folders import write_atomically

LEARNERS: dict[str, Any] = {"ppo": PPOLearner, "sac": SACLearner, "pathwise": PathwiseLearner}
CHECKPOINT = "checkpoint.pt"


@contextmanager
def seeded(seed: int, stage: int) -> Iterator[None]:
    """Seed the global generators that Stable-Baselines3 draws from, and then put them back.

    It also keeps torch to one thread: networks this small gain nothing from more, and the weights
    then do not depend on the number of cores.

    :param seed: the run's
    :param stage: the number of the stage
    :return: a context within which the generators are seeded
    """
    number = int(np.random.SeedSequence([seed, stage]).generate_state(1)[0])
    threads = torch.get_num_threads()
    state = np.random.get_state()  # noqa: NPY002
    with torch.random.fork_rng(devices=[]):
        try:
            torch.set_num_threads(1)
            torch.default_generator.manual_seed(number)
            np.random.seed(number)  # noqa: NPY002
            yield
        finally:
            torch.set_num_threads(threads)
            np.random.set_state(state)  # noqa: NPY002


class TrainingRun:
    """A run from its first weights, or from its checkpoint, to its agent.

    :param scenario: what the agent is trained for
    :param metadata: the agent's, with the run's `algorithm`, `seed` and `settings`
    :param folder: where the run is kept, if anywhere
    :param run_format: of that folder. A run of format 1 ends as it began: with the "band" design,
        and on the historical training period itself.
    """

    def __init__(
        self, scenario: Scenario, metadata: dict[str, Any], folder: Path | None, run_format: int
    ) -> None:
        self.scenario = scenario
        self.metadata = metadata
        self.folder = folder
        self.settings = settings = metadata["settings"]
        algorithm = metadata["algorithm"]
        if run_format == 1:
            design = "band"
            training = validation = scenario.for_training()
        else:
            design = design_for(scenario)
            training, validation = training_and_validation(scenario)
        self.interface = Interface.of(training, settings, algorithm == "pathwise", design)

        # Short episodes show the start more often, and under a discount the start counts most.
        shortest = 0 if design == "real-time" else scenario.gate + 4 * scenario.timeline.window
        steps = max(settings["training_steps"], shortest, scenario.lead + 1)
        shortened = training.replace(episode_steps=min(steps, training.steps))
        kind = LEARNERS[algorithm]
        if algorithm == "pathwise":
            kind = {"plan": AuctionLearner, "real-time": EpisodeLearner}.get(design, kind)
        with seeded(metadata["seed"], 0):
            self.learner: Learner = kind(self.interface.on(shortened), settings, metadata["seed"])

        self.validation = Validation(validation, settings["evaluation_episodes"])
        self.curve: dict[str, list[float]] = {"steps": [], "gain": [], "seconds": []}
        self.stage = 0  # the next one; stage 0 only evaluates the untrained network

    def complete(self, progress: bool) -> Agent:
        """Train through the stages that are left.

        :param progress: show a progress bar on standard error
        :return: the agent, which the folder then holds in place of the checkpoint
        """
        folder = self.folder
        if folder and (folder / CHECKPOINT).exists():
            self._restore(folder / CHECKPOINT)
        start = time.process_time() - self._seconds

        with self._progress_bar(progress) as show_gain, self._tensorboard() as log:
            while self.learner.steps < self.settings["steps"]:
                metrics = self._learn_next_stage()
                gain = self.validation.gain(self._agent(self.validation.scenario))
                self.curve["steps"].append(self.learner.steps)
                self.curve["gain"].append(gain)
                self.curve["seconds"].append(round(time.process_time() - start, 2))
                show_gain(gain)
                log({**metrics, "eval/gain": gain})
                if folder:
                    self._save(folder)

        agent = self._agent(self.scenario)
        if folder:
            agent.save(folder / AGENT_FILE)
            (folder / CHECKPOINT).unlink(missing_ok=True)
        return agent

    @property
    def _seconds(self) -> float:
        """The CPU time up to the last evaluation."""
        return self.curve["seconds"][-1] if self.curve["seconds"] else 0.0

    def _learn_next_stage(self) -> dict[str, float]:
        """Train for a stage, and return its metrics for the log."""
        metrics: dict[str, float] = {}
        if self.stage > 0:
            while self._stage_end() <= self.learner.steps:  # the last stage overshot this one
                self.stage += 1
            with seeded(self.metadata["seed"], self.stage):
                metrics = self.learner.learn(self._stage_end(), self.stage)
        self.stage += 1
        return metrics

    def _stage_end(self) -> int:
        return int(self.settings["steps"] * self.stage // self.settings["evaluations"])

    @contextmanager
    def _progress_bar(self, shown: bool) -> Iterator[Callable[[float], None]]:
        """A bar that follows the learner's steps. It yields a function that shows a gain."""
        if not shown:
            yield lambda gain: None
            return
        columns = (*Progress.get_default_columns(), TextColumn("{task.fields[gain]}"))
        with Progress(*columns, console=Console(stderr=True)) as bar:
            task = bar.add_task(self.metadata["algorithm"], total=self.settings["steps"], gain="")
            bar.update(task, completed=self.learner.steps)
            self.learner.on_advance = lambda steps: bar.update(task, completed=steps)
            yield lambda gain: bar.update(task, gain=f"gain {gain:,.0f}")

    @contextmanager
    def _tensorboard(self) -> Iterator[Callable[[dict[str, float]], None]]:
        """Yield a function that logs metrics to the run's folder, if there is one."""
        if not self.folder:
            yield lambda metrics: None
            return
        from torch.utils.tensorboard import SummaryWriter  # slow to import

        # What an interrupted run logged after its last checkpoint is dropped.
        first_stale_step = self.learner.steps + 1 if self.stage else None
        with SummaryWriter(str(self.folder / "tensorboard"), purge_step=first_stale_step) as writer:

            def log(metrics: dict[str, float]) -> None:
                for name, value in metrics.items():
                    writer.add_scalar(name, value, self.learner.steps)
                writer.flush()

            yield log

    def _agent(self, scenario: Scenario) -> Agent:
        weights = {k: x.detach().numpy().copy() for k, x in self.learner.weights().items()}
        if not all(np.isfinite(x).all() for x in weights.values()):
            raise ValueError("Training diverged to weights of NaN: lower the learning_rate.")
        metadata = {**self.metadata, "steps": self.learner.steps, "seconds": self._seconds}
        return Agent(metadata, self.curve, weights, self.interface.on(scenario), scenario)

    def _save(self, folder: Path) -> None:
        """Write the curve, and a checkpoint unless the run has ended."""
        points = zip(*self.curve.values(), strict=True)
        lines = [",".join(self.curve), *(",".join(map(str, point)) for point in points)]
        write_atomically(folder / "curve.csv", "\n".join(lines) + "\n")
        if self.learner.steps < self.settings["steps"]:
            state = {"stage": self.stage, "curve": self.curve, "learner": self.learner.state()}
            buffer = io.BytesIO()
            torch.save({"format": 1, **state}, buffer)
            write_atomically(folder / CHECKPOINT, buffer.getvalue())

    def _restore(self, path: Path) -> None:
        try:
            state = torch.load(path, weights_only=True)
        except (RuntimeError, OSError, EOFError, KeyError, pickle.UnpicklingError) as error:
            raise ValueError(f"{path} is damaged: delete it to start the run again.") from error
        check_format(str(path), state.get("format"))
        self.stage = state["stage"]
        self.curve = state["curve"]
        self.learner.restore(state["learner"])
