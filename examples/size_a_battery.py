"""Find the best size of battery for a wind farm, with degradation, at three prices of the cells.

The costs are invented. To size a battery for your own plant, replace "pjm-blocks" with the path of
your site file.
"""

import wind_storage_bench as bench

sizing = bench.size(
    "pjm-blocks",
    energy_cost=60_000,  # capital cost per MWh
    power_cost=100_000,  # capital cost per MW
    running_cost=0.02,  # yearly operating cost, as a share of the capital cost
    lifetime=15,  # years
    interest_rate=0.07,  # the discount rate
    cycle_life=6000,  # full cycles, from the data sheet
    capacities=[50, 100],  # MWh
    powers=[8],  # MW
)
columns = ["yearly_gain", "npv", "irr", "payback_years", "life_years", "wear_price"]
print(sizing.summary[columns].round(2).to_string())
print(sizing.cash_flows.loc[sizing.featured][["capacity_share", "gain", "cash_flow"]].round(2))

for cost in (20_000, 60_000, 200_000):
    terms = sizing.with_costs(energy_cost=cost)  # this reuses the simulations
    capacity, power = terms.best
    answer = f"{capacity:g} MWh with {power:g} MW" if capacity else "no battery"
    edges = f" (the {' and '.join(terms.edges)} that was tried)" if terms.edges else ""
    print(f"At {cost:,} per MWh, the best choice is {answer}{edges}")
