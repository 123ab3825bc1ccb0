"""Keeping reserve capacity deliverable: the offers and states of charge that are safe in any wind.

A planner chooses its offers on a forecast, and a breach costs hundreds of times what reserve earns.
So each offer is checked against the env's own limits before it is made. A backward recursion finds
the band of states of charge from which everything sold can still be held, counting only on moves
that are possible at both the lowest and the highest output. An offer is cut until the battery is
inside that band, and the policy then keeps it there.

Inside the kernels, a state of charge is counted from the lower margin, `Scenario.reserve`.
"""

import numpy as np

from wind_storage_env.model.episode import DOWN, UP, WIND, View
from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.reserve import (
    ACTION_ROUNDING,
    Headroom,
    curtailable_for,
    moves_for_reserve,
    room_for,
    stored_for,
)
from wind_storage_env.model.reserve_prices import expected_prices
from wind_storage_env.model.rules import curtailable, lowest_export, move_by
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

FLOOR, CEILING = range(2)  # the rows of a band
# The rows of `weather`: the range of each step's output, and its day-ahead price, which decides
# whether output may be curtailed
LOWEST, HIGHEST, PRICE = range(3)
FLOAT32 = ACTION_ROUNDING / 5  # the relative error of an observation or an action, with a margin
TAIL_MARGIN = 0.1  # the share by which an output may pass the most extreme quantile
BISECTIONS = 26  # after which an offer is as exact as a float32 action


@kernel
def _rounding(plant: Plant) -> float:
    """An error in the state of charge, in MWh, that is well below what the env forgives."""
    return FLOAT32 * (plant.capacity + plant.max_offer * plant.ancillary_hours)


@kernel
def _moves(
    plant: Plant, wind: float, price: float, due: float, sold: Headroom
) -> tuple[float, float, float, float]:
    """The changes in the state of charge that hold `sold` at one output.

    :return: the least and the largest that the battery and the grid allow, which cross if there is
        none; then the least and the largest that a policy can ask for under the trade limit
    """
    spare = curtailable_for(plant, wind, curtailable(plant, wind, price), sold)
    # An infinite state of charge leaves out the limits on energy, which the band accounts for.
    least = moves_for_reserve(plant, np.inf, wind, spare, sold)[0]
    most = moves_for_reserve(plant, -np.inf, wind, spare, sold)[1]
    if plant.trade_limit == np.inf:
        return least, most, least, most
    # The battery must take up the rest of the imbalance, the rounding of the position included.
    tradable = plant.trade_limit - FLOAT32 * (plant.max_contract - plant.min_contract)
    least_traded = move_by(plant, wind - spare - due - tradable)
    most_traded = move_by(plant, max(wind, 0.0) - due + tradable)
    return least, most, max(min(least_traded, most), least), min(max(most_traded, least), most)


@kernel
def _needed_before(
    needed: float, forced: float, asked: float, now: float, coming: float, rounding: float
) -> float:
    """The energy that a step must start with, after self-discharge, to end with `needed`.

    The same holds for the empty room, with the signs of the moves reversed.

    :param forced: the most that is sure to be gained when the env forces the move
    :param asked: the most that is sure to be gained when the policy asks for it
    :param now: what this step's reserve needs, for which the env overrides the trade limit
    :param coming: what the next step's needs, which the env does not let the battery give away
    """
    if needed <= now + rounding:
        return needed - forced
    if needed <= coming + rounding:
        return needed - min(max(asked, 0.0), forced)
    return needed - asked


@kernel
def _fill_band(
    plant: Plant, level: float, sold: Array, due: Array, weather: Array, band: Array
) -> float:
    """Write the safe states of charge after each step into `band`.

    :param level: the state of charge now
    :return: the MWh by which `sold` may be missed, over all steps and limits; 0 if it is safe
    """
    top = plant.capacity - 2 * plant.reserve
    rounding = _rounding(plant)
    floor, ceiling = 0.0, top
    next_energy = next_room = missed = 0.0
    for t in range(sold.shape[1] - 1, -1, -1):
        held = Headroom(sold[UP, t], sold[DOWN, t])
        energy, room = stored_for(plant, held.up), room_for(plant, held.down)
        floor, ceiling = max(floor, energy), min(ceiling, top - room)
        missed += max(floor - ceiling, 0.0)
        ceiling = max(ceiling, 0.0)
        floor = min(floor, ceiling)
        band[FLOOR, t] = plant.reserve + floor
        band[CEILING, t] = plant.reserve + ceiling

        # Every limit on a move rises with the output, so its two extremes are the worst cases.
        lull, gale, price = weather[LOWEST, t], weather[HIGHEST, t], weather[PRICE, t]
        least_in_lull, most, _, most_asked = _moves(plant, lull, price, due[t], held)
        least, most_in_gale, least_asked, _ = _moves(plant, gale, price, due[t], held)
        connection = plant.export_limit - lowest_export(plant, gale)
        missed += max(least_in_lull - most, least - most_in_gale, 0.0)
        missed += max((held.up + held.down) * plant.step_hours - connection, 0.0)

        floor = _needed_before(floor, most, most_asked, energy, next_energy, rounding)
        empty = _needed_before(top - ceiling, -least, -least_asked, room, next_room, rounding)
        floor = max(floor / plant.retention, energy)
        ceiling = min((top - empty) / plant.retention, top - room)
        next_energy, next_room = energy, room
    stored = level - plant.reserve
    return missed + max(floor - stored, 0.0) + max(stored - ceiling, 0.0)


@kernel
def _bands(plants: Array, sold: Array, due: Array, weather: Array) -> Array:
    bands = np.empty(sold.shape)
    for i in range(len(sold)):
        _fill_band(plants[0], 0.0, sold[i], due[i], weather[i % len(weather)], bands[i])
    return bands


@kernel
def _sell(plant: Plant, sold: Array, covering: Array, row: int, offer: int, amount: float) -> None:
    """Write one offer into the steps of `sold` that it covers."""
    for t in range(len(covering)):
        if covering[t] == offer:
            sold[row, t] = amount
            if plant.ancillary_symmetric:
                sold[DOWN, t] = amount


@kernel
def _safe_offers(
    plants: Array,
    level: float,
    sold: Array,
    due: Array,
    weather: Array,
    covering: Array,
    wanted: Array,
    order: Array,
) -> Array:
    """As much of the `wanted` offers as is safe. They are also written into `sold`.

    :param covering: for each step, the number of the offer that covers it, or -1
    :param wanted: MW, by direction and offer
    :param order: flat indices into `wanted`. Where offers compete, the earlier one is served first.
    """
    plant = plants[0]
    band = np.empty(sold.shape)
    count = wanted.shape[1]
    # An earlier sale that is already at risk does not forbid offers that add nothing to the risk.
    allowed = max(_fill_band(plant, level, sold, due, weather, band), _rounding(plant))
    for index in order:
        row, offer = divmod(index, count)
        _sell(plant, sold, covering, row, offer, wanted[row, offer])
    if _fill_band(plant, level, sold, due, weather, band) <= allowed:
        return wanted

    offers = np.zeros(wanted.shape)
    for index in order:
        row, offer = divmod(index, count)
        _sell(plant, sold, covering, row, offer, 0.0)
    # Under a trade limit one offer can make its neighbour safe, so there is a second pass.
    for index in np.concatenate((order, order)):
        row, offer = divmod(index, count)
        safe = offers[row, offer]
        unsafe = tried = wanted[row, offer]
        for _ in range(BISECTIONS):
            if safe == unsafe:
                break
            _sell(plant, sold, covering, row, offer, tried)
            if _fill_band(plant, level, sold, due, weather, band) <= allowed:
                safe = tried
            else:
                unsafe = tried
            tried = (safe + unsafe) / 2
        if safe < unsafe:  # stay clear of the edge, so that rounding does not cross it
            safe = max(safe - 2 * FLOAT32 * plant.max_offer, offers[row, offer])
        offers[row, offer] = safe
        _sell(plant, sold, covering, row, offer, safe)
    return offers


def padded(amounts: Array, steps: int) -> Array:
    """Cut or extend an array along its last axis.

    :param amounts: by step, along the last axis
    :param steps: the length wanted
    :return: a copy, with zeros for the steps that `amounts` lacks
    """
    result = np.zeros((*amounts.shape[:-1], steps))
    result[..., : amounts.shape[-1]] = amounts[..., :steps]
    return result


class ReserveLimits:
    """The limits within which reserve capacity is sure to be held.

    :param scenario: one with an ancillary market
    :param outputs: MWh a step, negative for a load, whose range is what "any wind" means. By
        default it is the range that the scenario's driver describes, with a margin.
    """

    def __init__(self, scenario: Scenario, outputs: Array | None = None) -> None:
        self.scenario = scenario
        plant = scenario.plant[0]
        if outputs is None:
            outlook = scenario.driver.describe(scenario, View.blind(), scenario.statistics.cycle)
            outputs = outlook.wind_quantiles
            if outputs.shape[-1] > 2:  # a uniform distribution has exact bounds, and a sample none
                outputs = outputs * (1 + TAIL_MARGIN)
        lowest, highest = min(outputs.min(), 0.0), max(outputs.max(), 0.0)
        self._window = scenario.timeline.window
        self._any_weather = np.tile([[lowest], [highest], [0.0]], (1, 1, self._window))
        # What the connection lets the battery take and give in any step, in MWh
        self._sure_draw = float(max(plant.import_limit + lowest, 0.0))
        self._sure_delivery = float(max(plant.export_limit - highest, 0.0))

    def bands(self, view: View) -> Array:
        """The states of charge from which all that is sold can still be held.

        :param view: a batch of observations
        :return: shape (batch, 2, window): the `FLOOR` and the `CEILING` after each step, in MWh
        """
        return self.bands_for(*self._commitments(view))

    def bands_for(self, sold: Array, due: Array) -> Array:
        """`bands`, for a caller that has no view.

        :param sold: shape (batch, 2, window): the MW to hold in each direction
        :param due: shape (batch, window): the day-ahead positions, in MWh
        :return: as `bands`
        """
        return _bands(self.scenario.plant, sold, due, self._any_weather)

    def sell(
        self,
        level: float,
        sold: Array,
        due: Array,
        steps_left: int,
        contracts: Array,
        offers: Array,
        order: Array | None = None,
        weather: Array | None = None,
    ) -> Array:
        """Cut one gate's offers to what is safe, and add that gate's sales to `sold` and `due`.

        :param level: the state of charge now
        :param sold: one row of that of `bands_for`. It is changed in place.
        :param due: likewise
        :param steps_left: in the episode, this one included
        :param contracts: the gate's positions, in MWh
        :param offers: shape (2, offers): the MW wanted in each direction
        :param order: flat indices into `offers`, in order of priority; by default as they lie
        :param weather: shape (3, window): `LOWEST`, `HIGHEST` and `PRICE`; by default any weather
        :return: the offers to make, in the shape of `offers`
        """
        scenario = self.scenario
        covering = self._covering(steps_left)
        signed = contracts.clip(*scenario.contract_range).repeat(scenario.block)
        due[scenario.lead :] = signed * (covering[scenario.lead :] >= 0)
        order = np.arange(offers.size) if order is None else order
        if scenario.ancillary_symmetric:
            order = order[order < offers.shape[1]]
        weather = self._any_weather[0] if weather is None else weather
        wanted = np.ascontiguousarray(offers.clip(0, scenario.ancillary_limit))
        safe = _safe_offers(scenario.plant, level, sold, due, weather, covering, wanted, order)
        if scenario.ancillary_symmetric:
            safe[DOWN] = safe[UP]
        return safe

    def secured(
        self,
        view: View,
        contracts: Array,
        levels: Array,
        offers: Array,
        foreseen: Array | None = None,
    ) -> tuple[Array, Array, Array, Array]:
        """Change a planner's decision as far as is needed for all its reserve to be held.

        Where offers cannot all be held, those with the highest expected price are kept.

        :param view: a batch of observations of one moment
        :param contracts: shape (batch, count), in MWh
        :param levels: the states of charge that the planner wants after this step
        :param offers: shape (batch, 2, offers): the MW that it wants to offer in each direction
        :param foreseen: shape (batch, 2, window): the true output and day-ahead price from now on,
            for a planner with perfect foresight
        :return: the decision, as `Policy.decide` returns it
        """
        sold, due = self._commitments(view)
        weather = self._any_weather
        if foreseen is not None:
            weather = np.ascontiguousarray(foreseen[:, [WIND, WIND, -1]])
        safe = np.zeros(offers.shape)
        if view.gate_open:
            if foreseen is None:
                weather = self._weather_from_now(view)
            for i, order in enumerate(self._by_price(view)):
                state = view.level[i], sold[i], due[i], view.steps_left
                safe[i] = self.sell(*state, contracts[i], offers[i], order, weather[i])
        floor, ceiling = _bands(self.scenario.plant, sold, due, weather)[:, :, 0].T
        return contracts, levels.clip(floor, ceiling), safe[:, UP], safe[:, DOWN]

    def _commitments(self, view: View) -> tuple[Array, Array]:
        """The reserve that is sold and the energy that is due in each step of the window."""
        if view.ancillary_sold is None:
            raise ValueError(f"This view of {self.scenario.name} shows no ancillary market.")
        return padded(view.ancillary_sold, self._window), padded(view.due, self._window)

    def _covering(self, steps_left: int) -> Array:
        """For each step of the window, the number of this gate's offer that covers it, or -1."""
        scenario = self.scenario
        contract = (np.arange(self._window) - scenario.lead) // scenario.block
        in_episode = scenario.lead + (contract + 1) * scenario.block <= steps_left
        return np.where((contract >= 0) & in_episode, contract // scenario.ancillary_block, -1)

    def _weather_from_now(self, view: View) -> Array:
        """Any weather for each observation, but for this step's output, which it shows."""
        weather = self._any_weather.repeat(len(view), axis=0)
        lowest, highest, _ = self._any_weather[0, :, 0]
        error = FLOAT32 * (highest - lowest)
        weather[:, LOWEST, 0] = np.maximum(view.wind - error, np.minimum(view.wind, lowest))
        weather[:, HIGHEST, 0] = view.wind + error
        return weather

    def _by_price(self, view: View) -> Array:
        """For each observation, the flat indices of its offers from the best paid to the worst."""
        scenario = self.scenario
        covers = self._covering(view.steps_left)[:, None] == np.arange(scenario.actions.offers)
        pay = expected_prices(scenario, view, self._window) @ (covers / covers.sum(0).clip(1))
        return np.argsort(-pay.reshape(len(view), -1), kind="stable")

    def assured(self, level: float, steps: int) -> Array:
        """Upper limits for a plan's offers, so that it seldom counts on one that `secured` cuts.

        :param level: the state of charge now
        :param steps: the length of the horizon, which starts now
        :return: shape (2, steps), in MW
        """
        scenario = self.scenario
        plant = scenario.plant[0]
        largest = np.empty((2, steps))
        largest[UP] = min(plant.export_limit, plant.power + self._sure_draw)
        largest[DOWN] = min(self._sure_draw, plant.power + self._sure_delivery)
        largest /= scenario.step_hours

        # This gate's offers must also be within reach of the present level.
        ahead = np.arange(min(scenario.timeline.window, steps))
        rise = min(move_by(plant, self._sure_draw), plant.max_rise)
        fall = min(-move_by(plant, -self._sure_delivery), plant.max_fall)
        moves = np.maximum(ahead - 1, 0)  # this step's is chosen already
        stored = (level - plant.reserve + rise * moves) * plant.retention ** (ahead + 1)
        room = plant.capacity - plant.reserve - level + fall * moves
        if rise < plant.max_rise:
            largest[UP, ahead] = np.minimum(largest[UP, ahead], stored / stored_for(plant, 1.0))
        if fall < plant.max_fall:
            largest[DOWN, ahead] = np.minimum(largest[DOWN, ahead], room / room_for(plant, 1.0))
        if scenario.ancillary_symmetric:
            largest[UP] = largest.min(0)
        return largest.clip(0)
