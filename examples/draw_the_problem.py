"""Draw the README's picture: three days of a wind farm that bids its forecast day-ahead."""

import matplotlib.pyplot as plt

import baselines
import wind_storage_env as ws

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#555555"

scenario = ws.load_scenario("dk1", episode_steps=144)
run = ws.rollout(scenario, baselines.make("bid-forecast", scenario), seed=3)
days = run.to_frame().iloc[48:120]  # skip the start, when nothing has been sold yet
hour = days.index - days.index[0]
delivered = days["due"] + days["imbalance"]

figure, (energy, prices, battery) = plt.subplots(
    3, sharex=True, figsize=(9.5, 5.6), height_ratios=[3, 2, 1.2], layout="constrained"
)
stairs = {"step": "post", "linewidth": 0}

energy.set_title("The farm sells a day ahead, and the wind turns out otherwise", loc="left")
energy.step(hour, days["due"], where="post", color="black", label="sold ahead")
energy.step(hour, days["wind"], where="post", color=BLUE, linestyle="--", label="wind")
surplus_top = delivered.clip(lower=days["due"])
shortfall_bottom = delivered.clip(upper=days["due"])
energy.fill_between(hour, days["due"], surplus_top, color=GREEN, label="surplus", **stairs)
energy.fill_between(hour, days["due"], shortfall_bottom, color=ORANGE, label="shortfall", **stairs)
energy.set_ylabel("MWh")

prices.set_title("The difference is settled at worse prices", loc="left")
forward = days["forward_price"]
prices.step(hour, forward, where="post", color="black", label="day-ahead price")
prices.fill_between(
    hour, forward, days["buy_price"], color=ORANGE, label="shortfall pays", **stairs
)
prices.fill_between(hour, forward, days["sell_price"], color=GREEN, label="surplus earns", **stairs)
prices.set_ylabel("EUR per MWh")

battery.set_title("A battery covers misses until it is empty or full", loc="left")
battery.fill_between(hour, days["level"], color=GREY, label="stored energy", **stairs)
battery.set(xlabel="hour", ylabel="MWh", xticks=range(0, 72, 12), xlim=(0, 71))

for axes in figure.axes:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig("problem.png", dpi=110)
print("Saved problem.png")
