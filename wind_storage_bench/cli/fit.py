"""`wind-storage fit`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import print_json, print_table


def command(
    site: options.Site = None,
    scenario: options.SiteOption = None,
    settings: options.Set = None,
    seed: options.Seed = 0,
    out: Annotated[
        Path,
        Option(
            metavar="DIR|FILE.toml", help="Where to save the scenario; by default NAME-fitted.toml."
        ),
    ] = Path(),
    json: options.Json = False,
) -> None:
    """Fit a stochastic model to a site's training period, and save it as a scenario."""
    import pandas as pd

    from wind_storage_env.drivers.calibration import misfits
    from wind_storage_env.drivers.fitting import fitted_scenario, side_by_side
    from wind_storage_env.model.driver import Extras

    if (site is None) == (scenario is None):
        raise ValueError("Name one site to fit: wind-storage fit SITE.toml.")
    recorded = options.load(site or scenario or "", settings)
    fitted = fitted_scenario(recorded)
    path = out if out.suffix == ".toml" else out / f"{Path(fitted.name).name}.toml"
    if path.exists() and path.read_bytes() != fitted.to_toml().encode():
        raise ValueError(
            f"{path} exists and differs from this fit: delete it, or choose another --out."
        )
    comparison = side_by_side(recorded, seed, fitted)
    table = pd.DataFrame(comparison, ["record", "model"]).T
    record = Extras(recorded.driver)
    warnings = record.warnings(recorded)
    notes = [note for note in record.notes(recorded) if note not in warnings]
    if far := misfits(comparison):
        warnings.append(
            f"The model is far from the data: {'; '.join(far)}. An agent that is trained on it "
            "may do worse on the historical data. A longer training period may fit better."
        )
    fitted.save(path)
    if json:
        print_json(
            {"scenario": str(path), "statistics": table.to_dict("index"), "warnings": warnings}
        )
    else:
        shown = table.map("{:.4g}".format).rename(columns={"record": "data"})
        shown.index = shown.index.str.replace("forward", "day-ahead")
        print_table(shown, f"{recorded.name}: the training period and its model")
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
    print(f"Saved {path}. Use it with --scenario {path}.", file=sys.stderr)
