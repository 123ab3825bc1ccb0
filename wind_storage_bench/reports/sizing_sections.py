"""What the report on a sizing says, section by section."""

from wind_storage_bench.reports import sizing_plots, sizing_wording
from wind_storage_bench.reports.sections import Contents, Section, details
from wind_storage_bench.results.appraisal import Sizing


def sizing_contents(sizing: Sizing) -> Contents:
    """The worth of each size, and the details of the best.

    :param sizing: a sizing
    :return: what its page shows
    """
    capacity, power = sizing_wording.featured_size(sizing)
    featured = sizing.results[capacity, power]
    curve = sizing_plots.value_curve(sizing)
    worth = sizing_plots.npv_map(sizing)
    figures = {f"Yearly gain under {sizing.policy}": curve, "Net present value": worth}
    sections = [
        Section("Sizes", sizing_wording.sizing_units(sizing), {"": sizing_wording.sizes(sizing)}),
        Section("Value", figures=figures),
        *details(featured, f", at {capacity:g} MWh and {power:g} MW"),
    ]
    answer = sizing_wording.sizing_answer(sizing)
    pictures = {"plot.png": curve, "npv.png": worth}
    return Contents("Sizing", answer, featured, sections, pictures, sizing.sweep.command)
