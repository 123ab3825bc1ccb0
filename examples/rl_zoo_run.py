"""Train PPO with RL Zoo, and compare it with the baselines.

    pip install rl_zoo3
    python examples/rl_zoo_run.py [STEPS]

The default STEPS is only a quick trial: pass 500000 to see the agent learn.
"""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import wind_storage_bench as bench

steps = sys.argv[1] if sys.argv[1:] else "2048"
settings = Path(__file__).parent / "rl_zoo" / "ppo.yml"
command = ["-m", "rl_zoo3.train", "--algo", "ppo", "--env", "WindStorage-v0"]
command += ["--gym-packages", "wind_storage_env", "--conf-file", str(settings)]
# The leaderboard uses episode seeds below 10,000. RL Zoo seeds environment i with --seed plus i.
command += ["--n-timesteps", steps, "--seed", "10000", "--eval-freq", "-1", "--log-folder", "logs"]

if find_spec("rl_zoo3") is None:
    print("This example needs RL Zoo (pip install rl_zoo3). It would run: python", *command)
else:
    subprocess.run([sys.executable, *command], check=True)
    run = max(Path("logs/ppo").glob("WindStorage-v0_*"), key=lambda path: path.stat().st_mtime)
    # The benchmark restores the wrappers and any VecNormalize statistics from the folder.
    result = bench.benchmark("pjm-blocks", [run, "small-battery", "mpc"], episodes=16)
    print(result.summary[["gain", "gain_low", "gain_high"]].round())
    print(f"To rank it, run: wind-storage leaderboard --scenario pjm-blocks --policies {run}")
