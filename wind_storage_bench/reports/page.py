"""The report: one HTML page that needs no other file, with the answer first."""

import base64

import jinja2
import tomli_w
from matplotlib.figure import Figure

from wind_storage_bench.reports import plot_style
from wind_storage_bench.reports.opening_lines import opening_lines
from wind_storage_bench.reports.policy_lines import policy_lines
from wind_storage_bench.reports.sections import benchmark_contents, sweep_contents
from wind_storage_bench.reports.sizing_sections import sizing_contents
from wind_storage_bench.results.appraisal import Sizing
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.swept import Sweep


def report(result: Result | Sweep | Sizing) -> dict[str, bytes | str]:
    """Write the page and draw the main pictures.

    :param result: a finished study
    :return: each file's content, by its name
    """
    if isinstance(result, Sizing):
        contents = sizing_contents(result)
    elif isinstance(result, Sweep):
        contents = sweep_contents(result)
    else:
        contents = benchmark_contents(result)
    shown = contents.featured
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("wind_storage_bench", "reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["embedded"] = _embedded
    page = templates.get_template("page.html.jinja").render(
        title=f"{contents.title} on {shown.study['scenario']['name']}",
        answer=contents.answer,
        failures=result.failures,
        warnings=result.warnings,
        opening=opening_lines(shown),
        policies=policy_lines(shown),
        notes=[note for note in result.notes if note not in result.warnings],
        sections=contents.sections,
        colours=plot_style.colours(shown.study["policies"]),
        command=contents.command,
        result=shown,
        settings=tomli_w.dumps(shown.study["scenario"]),
    )
    pictures = {name: plot_style.render(each, "png") for name, each in contents.pictures.items()}
    return {"report.html": page, **pictures}


def _embedded(figure: Figure) -> str:
    return (
        "data:image/svg+xml;base64," + base64.b64encode(plot_style.render(figure, "svg")).decode()
    )
