"""The wheel, built from the sdist and run from outside the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
# Runs the command as an install without the extras would: torch and Dask cannot be imported.
BARE = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "distributed"]))
import wind_storage_bench.cli as cli
if not cli.__file__.startswith(sys.argv[1]):
    sys.exit("the checkout was imported")
sys.exit(cli.main(sys.argv[2:]))
"""


def test_the_wheel_holds_its_data_and_runs_without_the_extras(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,), site = tmp_path.glob("*.whl"), tmp_path / "site"
    names = set(zipfile.ZipFile(wheel).namelist())
    for package in ("wind_storage_env", "baselines", "agents", "wind_storage_bench"):
        files = [p for p in (ROOT / package).rglob("*.*") if "__pycache__" not in p.parts]
        assert {p.relative_to(ROOT).as_posix() for p in files} | {f"{package}/py.typed"} <= names
    options = ["--no-deps", "--no-index", "--no-compile", "--target", site]
    install = [sys.executable, "-m", "pip", "install", *options, wheel]
    subprocess.run(install, check=True, capture_output=True)
    assert (site / "bin/wind-storage").exists()

    def command(*words):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        call = [sys.executable, "-c", BARE, str(site), *words]
        return subprocess.run(call, cwd=tmp_path, env=environment, capture_output=True, text=True)

    done = command("benchmark", "--policies", "small-battery,ppo", "--episodes", "4", "--json")
    assert done.returncode == 0, done.stderr
    assert all(row["gain"] > 50_000 for row in json.loads(done.stdout)["summary"])
    done = command("train", "ppo")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "rl" in done.stderr
