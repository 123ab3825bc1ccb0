"""Reading a finished study back from its folder."""

from pathlib import Path
from typing import Any

from wind_storage_bench.results.result import Result
from wind_storage_bench.results.sizing import SIZING_FORMAT, Sizing
from wind_storage_bench.results.sweep import Sweep
from wind_storage_bench.running.study_folder import read_json


def load(folder: str | Path) -> Any:
    """Read what a study wrote to its folder.

    >>> import wind_storage_bench as bench
    >>> saved = bench.benchmark("pjm-blocks", ["small-battery"], episodes=2, out="results/first")
    >>> bench.load("results/first").scores.equals(saved.scores)
    True

    :param folder: the `out` of `benchmark`, `backtest`, `sweep` or `size`
    :return: its `Result`, `Sweep` or `Sizing`
    """
    path = Path(folder) / "result.json"
    if path.with_name("study.json").exists():
        read_json(path.with_name("study.json"))
        if not path.exists():
            raise ValueError(f"The study in {folder} is not finished: run it again to resume it.")
    if not path.exists():
        raise FileNotFoundError(f"{folder} holds no study: it has no result.json.")
    content = read_json(path, {"sizing": SIZING_FORMAT})
    kinds: dict[str, Any] = {"benchmark": Result, "sweep": Sweep, "sizing": Sizing}
    try:
        study = kinds[content["kind"]].from_dict(content)
    except KeyError as error:
        raise ValueError(
            f"{path} is not the result of a benchmark, a sweep or a sizing (at {error})."
        ) from None
    # An earlier release did not look for these. A sizing words its own when it is run.
    return study if isinstance(study, Sizing) else study.with_policy_warnings()
