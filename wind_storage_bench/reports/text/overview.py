"""The lines that open a report: the dates, the plant, the market and what each policy does."""

import math
from typing import Any

import pandas as pd

from wind_storage_bench.reports.text.benchmark import listed, money_unit, ranked
from wind_storage_bench.reports.text.formatting import amount
from wind_storage_bench.results.result import Result
from wind_storage_bench.selection.policies import REFERENCE
from wind_storage_env.sites.roles import SETTLEMENT_ROLES

Settings = dict[str, Any]
ONE_PRICE = "One price: a shortfall and a surplus both settle at the real-time price"
RULES = {
    "one-price": ONE_PRICE,
    "two-price": (
        "Two prices: a shortfall pays the higher of the day-ahead and the real-time price, and a "
        "surplus earns the lower"
    ),
    "double-half": "Two prices: a shortfall pays twice the real-time price, a surplus earns half",
}
TWO_PRICES = "Two prices: a shortfall pays the buy price, and a surplus earns the sell price"

LINES = {
    "random": "Acts at random: a floor that any policy should clear.",
    "newsvendor": (
        "Bids the amount that would earn most with no battery, given what an imbalance is "
        "expected to cost. Any battery stays idle."
    ),
    "bid-forecast": "Bids the forecast output. A battery only corrects the forecast's errors.",
    "small-battery": "Bids as the newsvendor does. The battery only reduces the imbalance.",
    "threshold": "Bids the best amount for one delivery period. The battery cuts imbalances.",
    "program1": (
        "Bids as the newsvendor does. The battery trades in real time when the price beats the "
        "value of stored energy."
    ),
    "lq": "Follows a linear rule, from a quadratic model of the costs.",
    "schedule": (
        "Plans the battery on the price forecast at each gate closure, bids that plan day-ahead "
        "with any forecast output, and follows it. It does not speculate on the spread."
    ),
    "steering": (
        "Bids as schedule does, and then moves the battery in each step on the expected real-time "
        "price. It does not speculate on the spread."
    ),
    "mpc": "Model predictive control: plans bids and battery in each step, on the forecast.",
    "stochastic-mpc": "Plans the bids and the battery again in each step, on sampled futures.",
    "receding-horizon": "Plans the whole next day's bids at gate closure, on sampled futures.",
    "sddp": "Acts on a value of stored energy that was worked out beforehand by cutting planes.",
    "clairvoyant": "Has perfect foresight of output and prices, so no real policy can match it.",
    "ppo": "A neural network, trained by proximal policy optimisation.",
    "sac": "A neural network, trained by soft actor-critic.",
    "pathwise": "A neural network, trained by gradients through the simulator.",
    "stock-ppo": "Stable-Baselines3's PPO with its defaults, trained on the env as it is.",
    "stock-sac": "Stable-Baselines3's SAC with its defaults, trained on the env as it is.",
    "stock-wrapped-ppo": "Stable-Baselines3's PPO with its defaults, trained under for_learning.",
}
PLAN_CAPACITY = ("schedule", "steering", "mpc")


def opening_lines(result: Result) -> dict[str, str]:
    """Describe a benchmark from its stored settings, so that no file of its data is needed.

    :param result: a benchmark
    :return: a line for each topic of which something is known
    """
    settings = result.study["scenario"]
    lines = {
        "Period": _period(result, settings),
        "Plant": _plant(result, settings),
        "Battery": _battery(result, settings),
        "Settlement": _settlement(result, settings),
        "Terms": _terms(result, settings),
        "Reserve": _ancillary(settings),
    }
    return {topic: f"{line}." for topic, line in lines.items() if line}


def _hours(hours: float) -> str:
    if hours < 1:
        return f"{hours * 60:.3g} minutes"
    return "1 hour" if hours == 1 else f"{hours:,.6g} hours"


def _period(result: Result, settings: Settings) -> str:
    step = f"in steps of {_hours(settings['step_hours'])}"
    if (daily := result.daily) is not None:
        days = daily.index.unique("day")
        span = (pd.Timestamp(days.max()) - pd.Timestamp(days.min())).days + 1
        # Steps of several days leave dates out too, with nothing skipped.
        skipped = span - len(days) if settings["step_hours"] <= 24 else 0
        verb = "is" if skipped == 1 else "are"
        left_out = f" ({skipped:,} more {verb} skipped)" if skipped else ""
        return f"{days.min()} to {days.max()}: {span - skipped:,} days{left_out}, {step}"
    hours = result.metrics["hours"].mean()
    length = f"{hours / 24:,.4g} days" if hours >= 48 else _hours(hours)
    if (monthly := result.monthly) is not None:
        months = monthly.index.unique("month")
        return f"{months.min()} to {months.max()}: {length}, {step}"
    count = result.study["episodes"]
    if result.study["given"]:
        source = "given"
    elif settings["driver"]["kind"] == "record":
        source = "recorded"
    else:
        source = "sampled"
    return f"{count:,} {source} episode{'s' if count > 1 else ''} of {length}, {step}"


def _plant(result: Result, settings: Settings) -> str:
    if not result.has_plant:
        return "None: the battery stands alone"
    driver = settings["driver"]
    facts = []
    kinds = [role for role in ("wind", "solar", "load") if role in driver]
    if kinds and driver["kind"] == "record":  # a generator's `wind` may be a load
        facts.append(listed(kinds))
    if "nameplate" in driver:
        facts.append(f"{driver['nameplate']:,g} MW installed")
    energy = result.metrics["output_energy"].mean()
    if math.isfinite(energy):
        extent = "" if result.is_backtest else " an episode"
        peak = result.metrics["peak_output"].max()
        facts.append(
            f"{amount(energy)} MWh of {'load' if result.is_load else 'output'}{extent}, "
            f"at up to {float(f'{peak:.3g}'):,g} MW"
        )
    if "export_limit" in settings:
        facts.append(f"exports limited to {settings['export_limit']:,g} MW")
    if settings["curtail"]:
        facts.append("curtailed where that pays")
    text = "; ".join(facts)
    return text[:1].upper() + text[1:]


def _battery(result: Result, settings: Settings) -> str:
    capacity = settings["capacity"]
    if not capacity:
        return "None"
    round_trip = settings["charge_efficiency"] * settings["discharge_efficiency"]
    text = f"{capacity:,g} MWh, {float(f'{result.battery_power:.4g}'):,g} MW, "
    text += f"{100 * round_trip:.4g}% round trip"
    if settings["cycle_cost"]:
        text += (
            f", a degradation cost of {settings['cycle_cost']:g} {money_unit(result, 'per MWh')}"
        )
    if cycles := result.study.get("max_cycles"):
        text += f", at most {cycles:g} full cycle{'s' * (cycles != 1)} a day"
    return text


def _settlement(result: Result, settings: Settings) -> str:
    clauses = []
    driver = settings["driver"]
    if driver["kind"] == "record" and not driver.keys() & {"data_set", *SETTLEMENT_ROLES}:
        clauses.append("There are no real-time prices: imbalances settle at the day-ahead price")
    elif rule := RULES.get(driver.get("rule")):
        clauses.append(rule)
    elif "one_price" in result.market:
        clauses.append(ONE_PRICE if result.market["one_price"] else TWO_PRICES)
    if fee := settings.get("imbalance_fee"):
        clauses.append(f"A fee of {fee:g} {money_unit(result, 'per MWh')} is due either way")
    if impact := settings.get("price_impact"):
        price = f"{impact:g} {money_unit(result, 'per MWh')}"
        clauses.append(f"Each MWh of imbalance moves the price against the site by {price}")
    return ". ".join(clauses)


def _terms(result: Result, settings: Settings) -> str:
    kind = "one-way " if settings.get("strike_one_way") else ""
    names = {
        "premium": "a premium",
        "strike_price": f"a {kind}strike price",
        "limit_price": "a limit price",
        "import_fee": "an import fee",
        "export_fee": "an export fee",
    }
    terms = [f"{name} of {settings[key]:g}" for key, name in names.items() if key in settings]
    if not terms:
        return ""
    text = f"{listed(terms)} {money_unit(result, 'per MWh')}"
    if not settings.get("support_at_negative_prices", True):
        text += ", with no support at negative prices"
    return text[0].upper() + text[1:]


def _ancillary(settings: Settings) -> str:
    if not (limit := settings.get("ancillary_limit")):
        return ""
    kind = "symmetric capacity" if settings.get("ancillary_symmetric") else "capacity"
    hours = _hours(settings.get("ancillary_hours", 1))
    return f"Up to {limit:,g} MW of {kind} may be sold, with the energy to deliver it for {hours}"


def policy_lines(result: Result) -> dict[str, str]:
    """A line for each policy of a benchmark, and for what it is measured against.

    :param result: a benchmark
    :return: the lines by label, best first
    """
    identities = {label: result.study["policies"][label] for label in ranked(result)}
    names = {label: _name(identity) for label, identity in identities.items()}
    if "clairvoyant" in result.ceilings and "clairvoyant" not in names.values():
        names.setdefault("clairvoyant", "clairvoyant")
    lines = {}
    first_label: dict[str, str] = {}
    for label, name in names.items():
        if name in LINES and first_label.setdefault(name, label) != label:
            lines[label] = f"As {first_label[name]}, with other options."
        else:
            lines[label] = LINES.get(name, f"A policy of your own: {name}.")
            if name in PLAN_CAPACITY and result.study["scenario"].get("ancillary_limit"):
                lines[label] += " Its reserve offers are part of the plan."
    if not result.has_plant and not result.metrics["profit"].get(REFERENCE, pd.Series()).any():
        return lines  # without its battery the site does nothing
    reference = _name(result.study["reference"])
    lines[REFERENCE] = f"The reference: {reference}, on the same plant without its battery."
    if reference in LINES and reference not in first_label:
        lines[REFERENCE] += f" {LINES[reference]}"
    return lines


def _name(identity: str) -> str:
    """A policy's name without its fingerprint, and a known one's without its options."""
    text = identity.split(" #")[0]
    name = text.split(":")[0]
    return name if name in LINES else text
