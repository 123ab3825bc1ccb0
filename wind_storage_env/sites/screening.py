"""Run all data checks on a site: the library behind `wind-storage check`."""

from dataclasses import replace

import numpy as np

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.sites.assembly.alignment import align_series, read_roles
from wind_storage_env.sites.assembly.joining import join
from wind_storage_env.sites.findings import Finding, SiteCheck, worst_first
from wind_storage_env.sites.record import Record


def check_site(scenario: Scenario) -> SiteCheck:
    """Run every data check that a backtest runs, collecting errors instead of raising them.

    :param scenario: a site, or a built-in record
    :return: the findings, and each series that could be read
    :raises ValueError: the scenario has no record, or its step or its market's zone is impossible
    """
    record = scenario.driver
    if not isinstance(record, Record):
        raise ValueError(
            f"{scenario.name} has no historical data to check. Give a site file, or a built-in "
            "site such as dk1-2021."
        )
    failures: list[Finding] = []
    readings = read_roles(record, failures)
    if not readings:
        return SiteCheck(tuple(failures), {}, None, None, None)
    grid, facts = align_series(record, scenario, readings)
    joined = join(record, scenario, replace(grid, findings=(*failures, *grid.findings)))
    split = None
    if joined.split is not None and joined.skipped is not None:
        split = int(np.flatnonzero(~joined.skipped)[joined.split])
    return SiteCheck(
        findings=worst_first([*joined.findings, *record.caveats]),
        series=facts,
        times=grid.days.times if grid.days else None,
        split=split,
        skipped=joined.skipped,
        market_days=grid.days.dates if grid.days else None,
    )
