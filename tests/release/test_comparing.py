"""The comparisons behind the release tests find a break, and let an addition pass."""

import pytest
from release.comparing import broken_calls, changes, keeps_order
from release.interface import parameters

RELEASED = parameters(lambda a, b=1, *, c=2, **rest: None)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, *, c=2, **rest: None,
        lambda a, d=0, b=1, *, c=2, **rest: None,
        lambda a, b=3, *, c=2, **rest: None,
        lambda a, b=1, *, c, **rest: None,
        lambda a, b=1, *, renamed=2, **rest: None,
        lambda a, b=1, *, c=2, d, **rest: None,
        lambda a, b=1, *, c=2: None,
    ],
)
def test_a_signature_that_breaks_a_call_is_found(function):
    assert broken_calls(RELEASED, parameters(function))


def test_a_signature_may_gain_what_is_optional():
    assert broken_calls(RELEASED, parameters(lambda a=0, b=1, d=0, *, e=0, c=2, **more: 0)) == []


@pytest.mark.parametrize("now", [[1.001], [1.0, 1.0], [float("nan")], [None], None])
def test_a_changed_value_is_found(now):
    assert changes({"a": [1.0]}, {"a": now})


def test_keys_and_columns_may_be_added_but_not_lost_or_reordered():
    assert changes({"a": [1.0]}, {"a": (1.0,), "b": 2}) == []
    assert changes({"a": 1}, {"b": 1}) == ["/a is gone"]
    assert keeps_order("ab", "axb")
    assert not keeps_order("ab", "ba")
    assert not keeps_order("ab", "a")
