"""Make the shipped penalties and bounds: python benchmarks/bounds.py [SCENARIO ...]"""

import sys
import time

import baselines
import wind_storage_env as ws
from baselines.bounds.certified import stored_fields
from baselines.bounds.information_relaxation import ship
from baselines.bounds.penalty.network import to_arrays

# The updates of each penalty, and the episodes on which its bound is measured
BUDGETS = {
    "pjm-blocks": (1000, 256),
    "pjm-hourly": (4000, 1024),
    "dk1": (12000, 2048),
    "dk2": (6000, 512),
    "block": (3000, 16384),
    "building": (8000, 2048),
    "be": (2000, 2048),
}

for name in sys.argv[1:] or BUDGETS:
    scenario = ws.load_scenario(name)
    updates, episodes = BUDGETS[name]
    start = time.process_time()
    penalty = baselines.gradient_penalty(scenario, updates=updates, progress=True)
    bound = baselines.optimal_bound(scenario, updates=updates, episodes=episodes, progress=True)
    # A test holds the code to the first score, so that it cannot drift from the file.
    ship(
        scenario,
        **to_arrays(penalty.networks),
        **stored_fields(bound),
        first_score=penalty.scores([0]),
    )
    print(
        f"{name}: {bound.value:,.2f} (standard error {bound.error:,.3g}), a gain of "
        f"{bound.gain:,.6g} (standard error {bound.gain_error:,.3g}) by {bound.method}, "
        f"in {time.process_time() - start:.0f} s"
    )
