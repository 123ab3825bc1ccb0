"""A site's check as one HTML page that needs no other file, with what is serious first."""

from dataclasses import dataclass
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from wind_storage_bench.reports.plots import check as check_plots
from wind_storage_bench.reports.plots import style
from wind_storage_bench.reports.text import check as check_text
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.reading import printable
from wind_storage_env.sites.findings import SeriesFacts, SiteCheck
from wind_storage_env.support.folders import write_atomically

SIGNATURE = '<meta name="generator" content="wind-storage check">'
# The series that should move together.
COMPARISONS = (
    ("wind", "wind_forecast"),
    ("solar", "solar_forecast"),
    ("forward_price", "price_forecast"),
    ("forward_price", "real_time_price", "buy_price", "sell_price"),
)


@dataclass(frozen=True)
class _Picture:
    title: str
    caption: str
    figure: Figure

    @property
    def address(self) -> str:
        return style.embedded(self.figure)

    @property
    def narrow_address(self) -> str:
        return style.embedded(self.figure, style.WIDTH)


def save_page(check: SiteCheck, scenario: Scenario, path: Path) -> None:
    """Write the page. An earlier check's page is replaced, and no other file.

    :param check: what was found
    :param scenario: the site
    :param path: the file to write
    """
    if path.exists() and SIGNATURE.encode() not in path.read_bytes():
        raise ValueError(f"{path} exists and is no check's page: choose another --out.")
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("wind_storage_bench.reports", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("check.html.jinja").render(
        signature=SIGNATURE,
        name=printable(scenario.name),
        verdict=check_text.verdict(check),
        periods=check_text.periods(check),
        headings=check_text.HEADINGS,
        findings=check_text.findings_by_level(check),
        tables=[check_text.values_table(check, scenario), check_text.spans_table(check)],
        series=[_whole(check, facts, scenario) for facts in check.series.values()],
        close_ups=_close_ups(check, scenario),
        settings="\n".join(map(printable, scenario.to_toml().split("\n"))),
    )
    write_atomically(path, page)


def _whole(check: SiteCheck, facts: SeriesFacts, scenario: Scenario) -> _Picture:
    caption = f"{check_text.origin(facts)}."
    if facts.gaps:
        caption += f" The longest gaps: {check_text.longest_gaps(facts)}."
    figure = check_plots.series_figure(check, facts, check_text.unit(facts, scenario))
    return _Picture(facts.role, caption, figure)


def _close_ups(check: SiteCheck, scenario: Scenario) -> list[_Picture]:
    pictures = []
    for comparison in COMPARISONS:
        roles = [role for role in comparison if role in check.series]
        if len(roles) > 1 and check.times is not None:
            unit = check_text.unit(check.series[roles[0]], scenario)
            figure = check_plots.close_up_figure(check, roles, unit)
            pictures.append(_Picture(" and ".join(roles), "", figure))
    return pictures
