"""Find the best size of an ageing battery for a wind farm, and how it moves with the cells' price.

The costs are made up. Put a site file's path in place of the scenario's name to size your own.
"""

import wind_storage_bench as bench

sizing = bench.size(
    "pjm-blocks",
    energy_cost=60_000,  # for each MWh
    power_cost=100_000,  # for each MW
    running_cost=0.02,  # of the capital cost, each year
    lifetime=15,
    interest_rate=0.07,
    cycle_life=6000,  # full cycles, from the data sheet
    capacities=[50, 100],
    powers=[8],
)
columns = ["yearly_gain", "npv", "irr", "payback_years", "life_years", "wear_price"]
print(sizing.summary[columns].round(2).to_string())
print(sizing.cash_flows.loc[sizing.featured][["capacity_share", "gain", "cash_flow"]].round(2))

for cost in (20_000, 60_000, 200_000):
    terms = sizing.with_costs(energy_cost=cost)  # nothing is simulated again
    capacity, power = terms.best
    answer = f"{capacity:g} MWh with {power:g} MW" if capacity else "no battery"
    edges = f" (the {' and '.join(terms.edges)} that was tried)" if terms.edges else ""
    print(f"At {cost:,} for each MWh: {answer}{edges}")
