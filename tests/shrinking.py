"""A `wind-storage` command line, cut down to about a second.

The rules go by the options that a subcommand has, so a new subcommand is covered as it stands.
"""

import re

import pandas as pd
import typer

import wind_storage_env as ws
from wind_storage_bench import cli

# These are put after the example's own options, and the last of two wins.
SMALL = {
    "--jobs": ["--jobs", "1"],
    "--episodes": ["--episodes", "2"],
    "--steps": ["--steps", "256"],
    "--quick": ["--quick"],
    "--no-bound": ["--no-bound"],
}
BACKTEST_DAYS = 5


def subcommand(name):
    commands = typer.main.get_command(cli.app).commands
    assert name in commands, f"wind-storage has no subcommand {name}"
    return commands[name]


def flags_of(name):
    parameters = subcommand(name).params
    return {"--help"} | {flag for each in parameters for flag in each.opts + each.secondary_opts}


def parse(name, words):
    """The value of each option, by its flag. A line that the command would refuse raises."""
    command = subcommand(name)
    values = command.make_context(name, list(words)).params
    return {parameter.opts[0]: values[parameter.name] for parameter in command.params}


def shrunk(name, words):
    """The `words` that follow the subcommand `name`, at a small size."""
    given = parse(name, words)
    flags = flags_of(name)
    # The certified bound and SDDP's cuts take minutes.
    words = [word for word in words if word != "--bound"]
    if "sddp" in (given.get("--policies") or ""):
        words += ["--policies", re.sub(r"sddp[^,]*", "sddp:cuts=16:samples=8", given["--policies"])]
    for flag in SMALL:
        if flag in flags:
            words += SMALL[flag]
    if given.get("--seeds"):
        words += ["--seeds", "2"]
    for flag, default in {"--capacities": "20", "--powers": "10"}.items():
        if flag in flags:
            words += [flag, (given[flag] or default).split(",")[0]]
    if given.get("--out") and name == "benchmark" and given["--policies"] is None:
        # The report draws each policy, and the examples with no report play the default ones.
        words += ["--policies", "bid-forecast"]
    if "--policy" in given and given["--policy"] is None:
        words += ["--policy", "mpc"]
    if name == "leaderboard" and given["--scenario"] is None:
        words += ["--scenario", "pjm-blocks" if given["--policies"] else "block"]
    plays_episodes = flags & {"--episodes", "--steps"}
    if plays_episodes and "--set" in flags:
        source = given.get("site") or given["--scenario"]
        words += _short_episodes(source, given["--set"] or [], "--steps" in flags)
    return words


def _short_episodes(source, settings, trains):
    """The `--set`s that shorten the scenario's episodes. A backtest stays a backtest."""
    scenario = ws.load_scenario(source)
    overrides = dict(setting.split("=", 1) for setting in settings)
    if scenario.episode_steps is None and not trains and "episode_steps" not in overrides:
        # The scored period starts at the market's midnight, which is within hours of UTC's.
        first_day = pd.Timestamp(scenario.sample(0).start).round("D")
        end = first_day + pd.Timedelta(days=BACKTEST_DAYS)
        short = {"train_until": first_day.date(), "end": end.date()}
    else:
        gate, lead, count, block = (
            int(overrides.get(name, getattr(scenario, name)))
            for name in ("gate", "lead", "count", "block")
        )
        steps = gate + 2 * (lead + count * block)
        short = {"episode_steps": min(steps, scenario.episode_steps or steps)}
    unset = {key: value for key, value in short.items() if key not in overrides}
    return [word for key, value in unset.items() for word in ("--set", f"{key}={value}")]
