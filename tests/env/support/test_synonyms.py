"""An unknown name in the field's words gets the hint that fits its meaning."""

import pytest

import baselines
import wind_storage_env as ws


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("degradation_cost", "cycle_cost"),
        ("degredation_costs", "cycle_cost"),
        ("round_trip_efficiency", "charge_efficiency"),
        ("initial_soc", "initial_level"),
        ("reserve_capacity", "ancillary_limit"),
        ("aFRR", "ancillary_limit"),
        ("gate_closure", "gate"),
        ("self_discharge", "retention"),
        ("capacty", "capacity"),
    ],
)
def test_a_setting_is_found_by_its_usual_name(given, meant):
    with pytest.raises(ValueError, match=f"Did you mean '{meant}'"):
        ws.load_scenario("pjm-blocks", **{given: 1})


def test_a_hint_says_where_the_measure_differs():
    with pytest.raises(ValueError, match="each one way"):
        ws.load_scenario("pjm-blocks", round_trip_efficiency=0.9)


def test_a_policy_is_found_by_its_usual_name():
    with pytest.raises(ValueError, match="Did you mean 'clairvoyant'"):
        baselines.make("perfect-foresight", ws.load_scenario("pjm-blocks"))
