"""The compiled observation of a batch of envs. `model.observation` has its layout."""

import numpy as np

from wind_storage_env.model.episode import WIND
from wind_storage_env.model.kernel_arrays import DUE, HIDDEN, Plant
from wind_storage_env.model.observation import BOUND, LINEAR
from wind_storage_env.model.observation_entries import IMBALANCE_ENTRY, LEVEL_ENTRY, TIME_LEFT_ENTRY
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

RUN = 128  # envs observed together: few enough to stay in the processor's cache
U = np.uint64  # an unsigned index spares the check for counting from the end


@kernel
def since_gate(plant: Plant, t: int) -> int:
    """The steps from the last gate to step `t`."""
    period = plant.count * plant.block
    return 0 if period == 1 else (t - plant.gate) % period


@kernel
def gate_open(plant: Plant, t: int) -> bool:
    """Whether contracts can be signed in step `t`."""
    return t >= plant.gate and since_gate(plant, t) == 0


@inlined
def _show_table(
    features: Array, rows: Array, table: Array, envs: Array, out: Array, first: int, last: int
) -> None:
    """The entries from the table, which read `rows`, for envs `first` up to `last`."""
    for j in range(len(rows)):
        row = rows[j]
        step = envs[first].step + features[j].offset
        center = features[j].center
        gain = features[j].gain
        if row != HIDDEN and 0 <= step < envs[first].length:
            for i in range(first, last):
                out[U(i), j] = (table[U(step), U(row), U(i)] - center) * gain
        else:
            # What is not known shows as its mean. Past the end it is known that nothing is due.
            blank = -center * gain if row == DUE else 0.0
            for i in range(first, last):
                out[U(i), j] = blank


@inlined
def _show_state(
    features: Array, start: int, table: Array, envs: Array, out: Array, first: int, last: int
) -> None:
    """The entries from the state, which begin at entry `start`, for envs `first` up to `last`."""
    t = envs[first].step
    steps_left = envs[first].length - t
    level_entry = U(start + LEVEL_ENTRY)
    imbalance_entry = U(start + IMBALANCE_ENTRY)
    time_entry = U(start + TIME_LEFT_ENTRY)
    half_full = features[level_entry].center
    level_gain = features[level_entry].gain
    imbalance_gain = features[imbalance_entry].gain
    time_left = steps_left * features[time_entry].gain
    for i in range(first, last):
        imbalance = table[U(t), WIND, U(i)] - table[U(t), DUE, U(i)] if steps_left > 0 else 0.0
        out[U(i), level_entry] = (envs[U(i)].level - half_full) * level_gain
        out[U(i), imbalance_entry] = imbalance * imbalance_gain
        out[U(i), time_entry] = time_left


@inlined
def _show_clock(
    plant: Plant, clock: Array, start: int, t: int, out: Array, first: int, last: int
) -> None:
    """The clock, which begins at entry `start`, and after it the gate, if that is shown."""
    for k in range(out.shape[1] - start):
        entry = clock[t % len(clock), k] if k < clock.shape[1] else gate_open(plant, t)
        for i in range(first, last):
            out[U(i), U(start + k)] = entry


@inlined
def _squash(entries: Array) -> None:
    """Bring the entries beyond `LINEAR` within `BOUND`."""
    spikes = False
    for k in range(len(entries)):  # a pass with no branch is several times faster
        spikes |= abs(entries[k]) > np.float32(LINEAR)
    for k in range(len(entries) if spikes else 0):
        if abs(entries[k]) > LINEAR:
            size = min(LINEAR + np.log1p(abs(entries[k]) - LINEAR), BOUND)
            entries[k] = np.copysign(size, entries[k])


@kernel
def observe(
    plants: Array,
    features: Array,
    source: Array,
    clock: Array,
    table: Array,
    envs: Array,
    out: Array,
) -> None:
    """Write every env's observation.

    Envs mostly move in step, so each entry's source is looked up once for a run of them.

    :param plants: `Scenario.plant`
    :param features: of the scenario's `Observations`; so are `source` and `clock`
    :param table: indexed by step, row and env
    :param envs: a record of `STATE` for each
    :param out: gets a row for each env
    """
    plant = plants[0]
    first = 0
    while first < len(envs):
        t = envs[first].step
        length = envs[first].length
        last = first + 1
        limit = min(len(envs), first + RUN)
        while last < limit and envs[U(last)].step == t and envs[U(last)].length == length:
            last += 1
        _show_table(features, source[since_gate(plant, t)], table, envs, out, first, last)
        _show_state(features, source.shape[1], table, envs, out, first, last)
        _show_clock(plant, clock, len(features), t, out, first, last)
        first = last
    _squash(out.reshape(-1))
