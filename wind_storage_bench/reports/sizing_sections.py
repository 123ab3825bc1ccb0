"""What the report on a sizing says, section by section."""

from wind_storage_bench.reports import investment_plots, sizing_plots, sizing_wording
from wind_storage_bench.reports.sections import Contents, Section, details
from wind_storage_bench.results.appraisal import Sizing

CASH = (
    "The capital is paid in year 0, and all else at the end of its year. Each year's gain is that "
    "of the battery's capacity in that year."
)
SWINGS = (
    "Each panel moves one term and keeps the others. The dot is what was assumed, and a dashed "
    "line is where the battery breaks even. The degradation cost stays as it was chosen."
)


def sizing_contents(sizing: Sizing) -> Contents:
    """The worth of each size, and the details of the best.

    :param sizing: a sizing
    :return: what its page shows
    """
    featured = sizing.results[sizing.featured]
    where = f", at {sizing_wording.size_name(sizing.featured)}"
    curve = sizing_plots.value_curve(sizing)
    worth = sizing_plots.npv_map(sizing)
    cash = investment_plots.cash_flow(sizing)
    swings = investment_plots.sensitivity(sizing)
    sections = [
        Section(
            "Sizes",
            sizing_wording.sizing_units(sizing),
            {"": sizing_wording.sizes(sizing)},
            {f"Yearly gain under {sizing.policy}": curve, "Net present value": worth},
        ),
        Section(f"Year by year{where}", CASH, {"": sizing_wording.cash_flows(sizing)}, {"": cash}),
        Section(f"What the value turns on{where}", SWINGS, figures={"": swings}),
        *details(featured, where),
    ]
    answer = sizing_wording.sizing_answer(sizing)
    pictures = {
        "plot.png": curve,
        "npv.png": worth,
        "cash_flow.png": cash,
        "sensitivity.png": swings,
    }
    return Contents("Sizing", answer, featured, sections, pictures, sizing.sweep.command)
