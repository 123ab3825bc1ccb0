"""Running a Python script in a process of its own, without importing the libraries each time.

Importing torch, cvxpy and pandas takes longer than most of the manual's scripts. So a server
imports them once, and is forked for each script. It never imports this project, so a script that
lacks one of the project's imports fails as it would for a reader.
"""

import gc
import multiprocessing
import os
import runpy
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

LIBRARIES = [
    *("cvxpy", "gymnasium", "joblib", "matplotlib.figure", "numba", "pandas", "scipy.stats"),
    *("sklearn.covariance", "stable_baselines3"),
    "torch._dynamo",  # torch's optimisers import it on first use
]
CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()


def run_python(folder, script, *arguments):
    """Run `python SCRIPT ARGUMENTS` or `python -c CODE` in `folder`, and return what it printed."""
    context = multiprocessing.get_context("forkserver" if CAN_FORK else "spawn")
    if CAN_FORK:
        context.set_forkserver_preload(LIBRARIES)
    with TemporaryDirectory() as temporary:
        logs = Path(temporary)
        if script == "-c":
            script = logs / "code.py"
            script.write_text(arguments[0], encoding="utf-8")
            arguments = arguments[1:]
        words = [str(word) for word in (script, *arguments)]
        call = (Path(folder).resolve(), words, dict(os.environ), logs)
        process = context.Process(target=_run_as_main, args=call)
        process.start()
        process.join()
        assert process.exitcode == 0, (logs / "errors").read_text(encoding="utf-8")[-3000:]
        return (logs / "output").read_text(encoding="utf-8")


def _run_as_main(folder, words, environment, logs):
    gc.freeze()  # or the collector would walk, and so copy, all that the server imported
    for stream, name in ((sys.stdout, "output"), (sys.stderr, "errors")):
        with (logs / name).open("w") as file:
            os.dup2(file.fileno(), stream.fileno())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = words
    sys.path.insert(0, str(Path(words[0]).resolve().parent))
    try:
        runpy.run_path(words[0], run_name="__main__")
    finally:
        for worker in multiprocessing.active_children():  # or the exit would wait for idle pools
            worker.terminate()
