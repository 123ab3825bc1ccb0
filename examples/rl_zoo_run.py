"""Train with RL Zoo, and rank the run against the baselines.

    pip install rl_zoo3
    python examples/rl_zoo_run.py [STEPS]

The default is a quick trial. Give it 500000 steps to see it learn.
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
# The leaderboard's episodes have seeds below 10,000. Env i of a run is seeded with --seed plus i.
command += ["--n-timesteps", steps, "--seed", "10000", "--eval-freq", "-1", "--log-folder", "logs"]

if find_spec("rl_zoo3") is None:
    print("This example needs RL Zoo (pip install rl_zoo3). It would run: python", *command)
else:
    subprocess.run([sys.executable, *command], check=True)
    run = max(Path("logs/ppo").glob("WindStorage-v0_*"), key=lambda path: path.stat().st_mtime)
    # The folder brings its wrappers along, and any statistics of VecNormalize.
    result = bench.benchmark("pjm-blocks", [run, "small-battery", "mpc"], episodes=16)
    print(result.summary[["gain", "gain_low", "gain_high"]].round())
    print(f"For the board: wind-storage leaderboard --scenario pjm-blocks --policies {run}")
