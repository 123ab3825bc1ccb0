"""What each policy does, in a line for a reader who has not read the manual."""

from wind_storage_bench.reports.wording import ranked
from wind_storage_bench.results.labels import REFERENCE
from wind_storage_bench.results.result import Result

LINES = {
    "random": "Acts at random: a floor that any policy should clear.",
    "newsvendor": (
        "Sells the amount that would earn most with no battery, given what an imbalance is "
        "expected to cost. Any battery stays idle."
    ),
    "bid-forecast": "Sells the forecast output. Any battery only makes up the forecast's errors.",
    "small-battery": "Sells what the newsvendor would. The battery only cuts the imbalance.",
    "threshold": "Sells the best amount for one contract interval. The battery cuts the imbalance.",
    "program1": (
        "Sells what the newsvendor would. The battery trades in real time against what stored "
        "energy is worth."
    ),
    "lq": "Follows a linear rule, from a quadratic model of the costs.",
    "schedule": (
        "Plans the battery on the price forecast at each gate, sells the forecast output plus that "
        "plan, and follows it. It takes no position between the two markets."
    ),
    "mpc": "Plans the contracts and the battery anew in each step, on the expected future.",
    "stochastic-mpc": "Plans the contracts and the battery anew in each step, on sampled futures.",
    "receding-horizon": "Plans the whole next day's contracts at each gate, on sampled futures.",
    "sddp": "Acts on a value of stored energy that was worked out beforehand by cutting planes.",
    "clairvoyant": "Knows the output and prices to come: a ceiling that no real policy reaches.",
    "ppo": "A neural network, trained by proximal policy optimisation.",
    "sac": "A neural network, trained by soft actor-critic.",
    "pathwise": "A neural network, trained by gradients through the simulator.",
    "stock-ppo": "Stable-Baselines3's PPO with its defaults, trained on the env as it is.",
    "stock-sac": "Stable-Baselines3's SAC with its defaults, trained on the env as it is.",
}
PLAN_CAPACITY = ("schedule", "mpc")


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
                lines[label] += " Its offers of capacity are part of the plan."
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
