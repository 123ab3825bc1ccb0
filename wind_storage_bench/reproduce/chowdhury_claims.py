"""The claims of Chowdhury et al.'s section V, each checked against the table of its figure."""

from collections.abc import Callable

import numpy as np
import pandas as pd

Verdict = tuple[str, bool]  # what was measured, and whether the claim holds
SMALL = "small-battery"
MPC = "stochastic-mpc"
TOLERANCE = 0.05  # gains within this share of each other count as the same


def _column(table: pd.DataFrame, policy: str, column: str = "gain") -> pd.Series:
    return table[column].xs(policy, level="policy")


def _shares(shares: pd.Series, *capacities: int) -> str:
    return ", ".join(f"{shares[capacity]:.0%} at {capacity} MWh" for capacity in capacities)


def _is_linear(table: pd.DataFrame) -> Verdict:
    """The paper's equation (16) is `baselines.marginal_value` with `as_printed`."""
    shares = _column(table, SMALL) / _column(table, SMALL, "equation_16")
    most = _column(table, SMALL, "gain_high") / _column(table, SMALL, "equation_16")
    text = f"its gain is {_shares(shares, 5, 25, 100)} of (16), ±{most[5] - shares[5]:.0%} at 5"
    return text, most[5] > 1 - TOLERANCE > most[25] > most[100]


def _overtakes(table: pd.DataFrame) -> Verdict:
    def ahead_from(column: str) -> float:
        ahead = _column(table, SMALL, column).drop(0) > 0
        stays_ahead = ahead[::-1].cummin()[::-1]  # at this capacity and at every larger one
        return float(min(ahead.index[stays_ahead], default=np.inf))

    mean = ahead_from("mpc_lead")
    sure = ahead_from("mpc_lead_low")
    return f"MPC is ahead from {mean:g} MWh on, and beyond chance from {sure:g}", 5 <= mean <= 20


def _alike(table: pd.DataFrame) -> Verdict:
    shares = _column(table, SMALL) / _column(table, MPC)
    holds = (abs(shares[[5, 10, 15]] - 1) <= TOLERANCE).all()
    return f"small-battery has {_shares(shares, 5, 10, 15)} of MPC's gain", holds


def _worse(table: pd.DataFrame) -> Verdict:
    shares = _column(table, SMALL) / _column(table, MPC)
    holds = (shares.loc[100:] < 1 - 2 * TOLERANCE).all()
    return f"it has {_shares(shares, 100, 200, 500)} of MPC's gain", holds


def _nears(table: pd.DataFrame) -> Verdict:
    shares = _column(table, MPC) / _column(table, "clairvoyant")
    score = _column(table, MPC, "score")[500] / _column(table, "clairvoyant", "score")[500]
    text = f"MPC has {_shares(shares, 100, 500)} of its gain, and {score:.0%} of its score"
    return text, shares[500] > 1 - 2 * TOLERANCE


def _ramp(table: pd.DataFrame) -> Verdict:
    shares = _column(table.loc["ramp 0.7"], MPC) / _column(table.loc["ramp 1"], MPC)
    holds = (shares.loc[200:] > 0.99).all()
    return f"at ramp 0.7 MPC keeps {_shares(shares, 20, 200, 500)} of its gain", holds


def _losses(table: pd.DataFrame) -> Verdict:
    gains = _column(table, MPC).xs(500, level="capacity")
    shares = ", ".join(f"{share:.0%}" for share in gains.iloc[1:] / gains.iloc[0])
    return f"at 500 MWh MPC keeps {shares} of its gain as losses grow", (np.diff(gains) < 0).all()


def _not_monotone(table: pd.DataFrame) -> Verdict:
    gains = _column(table.loc[table.index[0][0]], SMALL)
    text = f"its gain peaks at {gains.idxmax():g} MWh ({gains.max():,.0f}), "
    text += f"and is {gains.iloc[-1]:,.0f} at 500"
    return text, (np.diff(gains) < 0).any()


CLAIMS: list[tuple[str, str, Callable[[pd.DataFrame], Verdict]]] = [
    ("The small-battery gain follows (16), and falls away from about 25 MWh", "3a", _is_linear),
    ("MPC overtakes it near 10 MWh", "3a", _overtakes),
    ("The two are alike below 20 MWh", "3b", _alike),
    ("It is clearly worse beyond 100 MWh", "3b", _worse),
    ("MPC nears the clairvoyant at large capacity", "3b", _nears),
    ("A ramp above 0.7 costs nothing at large capacity", "6b", _ramp),
    ("Losses flatten the gains", "6a", _losses),
    ("On recorded data the small-battery gain is not monotone", "7", _not_monotone),
]


def claims(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Check each claim whose figure was made.

    :param tables: by the names of their figures
    :return: a row for each claim, with what was measured and whether it holds
    """
    rows = []
    for claim, figure, check in CLAIMS:
        if figure in tables:
            measured, holds = check(tables[figure])
            rows.append((claim, figure, measured, "yes" if holds else "no"))
    return pd.DataFrame(rows, columns=["claim", "figure", "measured", "holds"]).set_index("claim")
