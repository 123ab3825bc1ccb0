"""When contracts are signed, and when they fall due."""

from dataclasses import dataclass

import numpy as np

from wind_storage_env.support.checks import Array


@dataclass(frozen=True)
class Timeline:
    """A gate opens every `period` steps, first at step `gate`.

    There the producer signs `count` contracts, each flat over `block` steps, and the first delivery
    is `lead` steps later. The methods take steps as numbers or as arrays.
    """

    lead: int
    count: int
    block: int
    gate: int

    @property
    def period(self) -> int:
        """The steps from one gate to the next."""
        return self.count * self.block

    @property
    def window(self) -> int:
        """The steps from a gate to the end of the last delivery signed there."""
        return self.lead + self.period

    @property
    def first_round(self) -> int:
        """The steps of an episode that ends with the last delivery of its first gate."""
        return self.gate + self.window

    def signing_step(self, delivery: Array) -> Array:
        """The gate for each delivery step. One before `gate` lies before the episode."""
        return delivery - self.lead - (delivery - self.lead - self.gate) % self.period

    def paid_ahead(self, delivery: Array) -> Array:
        """The steps by which each delivery's payment comes before it: it is paid at its gate."""
        return delivery - self.signing_step(delivery)

    def same_time_cleared(
        self, delivery: Array, clearing: int, day: int, clears_late: Array | None = None
    ) -> Array:
        """The last step at each delivery's time of day whose price had cleared by its gate.

        :param delivery: the steps
        :param clearing: the steps from a gate until its prices are known
        :param day: the steps in a day
        :param clears_late: the `Episode.clears_late` of the steps from 0 on, if any
        :return: an earlier step for each, which may lie before step 0
        """
        waiting = -(-min(clearing, self.lead) // self.period) - 1  # earlier gates not yet cleared
        last_cleared = self.signing_step(delivery) + self.lead - 1 - waiting * self.period
        if clears_late is not None:  # those steps are the last of their gate's deliveries
            total = np.append(0, np.cumsum(clears_late > 0))
            stop = last_cleared + 1
            last_cleared -= total[stop.clip(0)] - total[(stop - self.period).clip(0)]
        return delivery + (last_cleared - delivery) // day * day

    def block_start(self, delivery: Array) -> Array:
        """The first step of the contract that covers each delivery step."""
        return delivery - (delivery - self.lead - self.gate) % self.block

    def contractable(self, delivery: Array, steps: int, since: int = 0) -> Array:
        """Whether a contract can be signed for each delivery step.

        :param delivery: the steps
        :param steps: the episode's length, within which a contract's whole block must lie
        :param since: the first step whose gate counts
        :return: a truth value for each
        """
        signed = self.signing_step(delivery) >= max(since, self.gate)
        return signed & (self.block_start(delivery) + self.block <= steps)

    def block_means(self, values: Array) -> Array:
        """`values` from step 0 on, averaged over each contract's block."""
        starts = self.block_start(np.arange(len(values)))
        index = (starts - starts[0]) // self.block
        return (np.bincount(index, values) / np.bincount(index))[index]

    def seen_from(self, since_gate: int) -> "Timeline":
        """The same market with step 0 moved to `since_gate` steps after a gate."""
        return Timeline(self.lead, self.count, self.block, -since_gate % self.period)
