import pytest

from wind_storage_env.reading.units import unit_in_name


@pytest.mark.parametrize(
    ("header", "unit"), [("w", ""), ("W", ""), ("Power [W]", "W"), ("power_w", "w"), ("MW", "MW")]
)
def test_a_lone_w_is_a_name_and_not_watts(header, unit):
    assert unit_in_name(header) == unit
