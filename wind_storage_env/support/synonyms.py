"""The field's usual words for this project's settings, so that an unknown name gets a true hint."""

import difflib
import re
from collections.abc import Sequence

# For each name of ours, what else a user may call it. docs/glossary.md has the same in prose.
SYNONYMS = {
    "capacity": "energy energy_capacity battery_capacity storage_capacity battery_size mwh e_max",
    "power": "power_rating rated_power battery_power max_power power_limit inverter mw p_max p_nom",
    "charge_efficiency": "efficiency round_trip_efficiency round_trip rte eta eta_in eta_charge",
    "discharge_efficiency": "eta_out eta_discharge efficiency_dispatch",
    "initial_level": "soc initial_soc soc_init start_soc state_of_charge initial_state_of_charge "
    "initial_charge initial_energy",
    "reserve": "min_soc max_soc soc_min soc_max soc_margin state_of_charge_margin "
    "depth_of_discharge dod",
    "retention": "self_discharge standing_loss leakage",
    "ramp": "c_rate",
    "cycle_cost": "degradation degradation_cost wear wear_cost wear_price throughput_cost "
    "cycling_cost marginal_cost variable_cost",
    "gate": "gate_closure gate_closure_time",
    "lead": "lead_time delay",
    "max_contract": "max_bid bid_limit max_position position_limit",
    "min_contract": "min_bid min_position",
    "curtail": "curtailment spill",
    "export_limit": "grid_limit grid_connection grid_capacity connection_limit poi_limit "
    "interconnection_limit",
    "ancillary_limit": "reserve_capacity reserve_limit reserve_mw fcr afrr mfrr regulation "
    "ancillary ancillary_services",
    "ancillary_hours": "reserve_hours reserve_duration",
    "ancillary_block": "reserve_block",
    "ancillary_symmetric": "reserve_symmetric symmetric_reserve",
    "premium": "feed_in_premium production_tax_credit ptc subsidy",
    "strike_price": "cfd contract_for_difference ppa ppa_price",
    "import_fee": "grid_fee grid_tariff network_charge charging_fee",
    "step_hours": "resolution time_step dt",
    "episode_steps": "episode_length horizon steps",
    "discount": "gamma discount_factor",
    "forward_price": "day_ahead_price day_ahead spot_price da_price",
    "real_time_price": "imbalance_price balancing_price rt_price",
    "ancillary_up_price": "reserve_price fcr_price afrr_price mfrr_price regulation_price",
    "solar": "pv",
    "load": "demand consumption",
    "energy_cost": "capex capital_cost capex_per_mwh",
    "power_cost": "capex_per_mw",
    "running_cost": "opex operating_cost o_and_m fixed_cost",
    "interest_rate": "discount_rate wacc cost_of_capital",
    "investment_credit": "itc investment_tax_credit",
    "debt_share": "gearing leverage",
    "clairvoyant": "perfect_foresight perfect_information oracle",
    "mpc": "model_predictive_control rolling_horizon",
    "schedule": "arbitrage day_ahead_arbitrage",
    "steering": "passive_balancing imbalance_steering",
}
# What a user must know where a synonym is not measured in the same way.
CAUTIONS = {
    "charge_efficiency": "It and discharge_efficiency are each one way: for a round trip of 0.9, "
    "set both to 0.949.",
    "initial_level": "It is in MWh.",
    "reserve": "It is the MWh that stay unused at each end.",
    "retention": "It is the share that is kept in a step, not the share that is lost.",
    "ramp": "It is a share of the capacity per step, not per hour.",
    "gate": "It counts steps from the episode's start.",
    "energy_cost": "It is per MWh of capacity, and power_cost is per MW.",
    "running_cost": "It is a yearly share of the capital cost.",
}


def hint(name: str, choices: Sequence[str]) -> str:
    """Suggest what an unknown name may stand for.

    :param name: a misspelling, or another word for one of `choices`
    :param choices: the names that are allowed
    :return: a sentence or two with a space before them, or nothing if no choice comes near
    """
    meanings = {word: own for own in choices for word in SYNONYMS.get(own, "").split()}
    meanings |= {own: own for own in choices}
    wanted = re.sub(r"[\s-]+", "_", name.lower())
    close = difflib.get_close_matches(wanted, meanings, n=1, cutoff=0.75)
    words = close or difflib.get_close_matches(name.lower(), choices, n=1, cutoff=0.5)
    if not words:
        return ""
    own = meanings[words[0]]
    caution = f" {CAUTIONS[own]}" if own != words[0] and own in CAUTIONS else ""
    return f" Did you mean {own!r}?{caution}"
