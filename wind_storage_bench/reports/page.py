"""The report: one HTML page that needs no other file, with the answer first."""

import base64
from dataclasses import dataclass, field
from typing import Any

import jinja2
import pandas as pd
import tomli_w
from matplotlib.figure import Figure

from wind_storage_bench.reports import plots, wording
from wind_storage_bench.results.appraisal import Sizing
from wind_storage_bench.results.result import REFERENCE, Result, Sweep, point_name
from wind_storage_bench.scoring.measuring import PARTS


@dataclass(frozen=True)
class Section:
    """A heading with its text, and its tables and figures by caption."""

    title: str
    text: str = ""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)


def report(result: Result | Sweep | Sizing) -> dict[str, bytes | str]:
    """The page and the main pictures, by their files' names."""
    if isinstance(result, Sizing):
        size = wording.featured_size(result)
        title, answer, command = "Sizing", wording.sizing_answer(result), result.sweep.command
        shown = result.results[size]
        pictures = {"plot.png": plots.value_curve(result), "npv.png": plots.npv_map(result)}
        captions = f"Yearly gain under {result.policy}", "Net present value"
        sections = [
            Section("Sizes", wording.sizing_units(result), {"": wording.sizes(result)}),
            Section("Value", figures=dict(zip(captions, pictures.values(), strict=True))),
            *_details(shown, f", at {size[0]:g} MWh and {size[1]:g} MW"),
        ]
    elif isinstance(result, Sweep):
        index = wording.best_point(result)
        title, answer, command = "Sweep", wording.sweep_answer(result), result.command
        shown, pictures = result.results[index], {"plot.png": plots.swept_gains(result)}
        pairs = zip(result.points, result.results, strict=True)
        tables = {point_name(point): wording.ranking(each) for point, each in pairs}
        sections = [
            Section("Ranking", wording.units(shown), tables),
            Section("Gains", figures={"Gain at each point": pictures["plot.png"]}),
            *_details(shown, f", at {point_name(result.points[index])}"),
        ]
    else:
        title, answer, command = "Benchmark", wording.answer(result), result.command
        shown, pictures = result, {"plot.png": plots.gains(result)}
        sections = [
            Section("Ranking", wording.units(result), {"": wording.ranking(result)}),
            Section("Gains against the bounds", figures={"Each policy": pictures["plot.png"]}),
            *_details(result),
        ]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("wind_storage_bench", "reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["embedded"] = _embedded
    page = templates.get_template("page.html.jinja").render(
        title=f"{title} on {shown.study['scenario']['name']}",
        answer=answer,
        failures=result.failures,
        notes=result.notes,
        sections=sections,
        colours=plots.colours(shown.study["policies"]),
        command=command,
        result=shown,
        settings=tomli_w.dumps(shown.study["scenario"]),
    )
    return {"report.html": page, **{name: plots.render(f, "png") for name, f in pictures.items()}}


def _embedded(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(plots.render(figure, "svg")).decode()


def _details(result: Result, where: str = "") -> list[Section]:
    labels = list(wording.ranking(result).index)
    weeks = {label: plots.dispatch(result, label) for label in labels}
    sections = [Section(f"A week of dispatch{where}", figures=weeks)]
    if REFERENCE not in result.failures:
        means: Any = result.metrics.groupby("policy")[[*PARTS, "profit"]].mean()
        sections.append(
            Section(
                f"Where the profit came from{where}",
                f"Means for an episode, in undiscounted {wording.currency(result)}.",
                {"": wording.money_table(means.loc[[*labels, REFERENCE]])},
                {f"Against {wording.reference(result)}": plots.sources(result)},
            )
        )
    if months := wording.months(result):
        text = f"Undiscounted {wording.currency(result)}, by the month of delivery."
        sections.append(Section(f"Profit by month{where}", text, months))
    return sections
