"""Find the best size of battery for a wind farm, and see how it moves with the price of cells.

The costs are made up. Put a site file's path in place of the scenario's name to size your own.
"""

import wind_storage_bench as bench

sizing = bench.size(
    "pjm-blocks",
    energy_cost=90_000,  # for each MWh
    power_cost=100_000,  # for each MW
    running_cost=0.02,  # of the capital cost, each year
    lifetime=15,
    interest_rate=0.07,
    capacities=[50, 100, 200],
    powers=[8, 25],
)
print(sizing.summary[["yearly_gain", "npv", "payback_years", "cycles_per_year"]].round(1))

for cost in (40_000, 90_000, 200_000):
    terms = sizing.with_costs(energy_cost=cost)  # nothing is played again
    capacity, power = terms.best
    answer = f"{capacity:g} MWh with {power:g} MW" if capacity else "no battery"
    edges = f" (the {' and '.join(terms.edges)} that was tried)" if terms.edges else ""
    print(f"At {cost:,} for each MWh: {answer}{edges}")
