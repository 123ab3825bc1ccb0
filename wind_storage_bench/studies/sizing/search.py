"""How large a battery should be: the sweep over energy and power, and the search beyond it."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

import baselines
from baselines.planning.cycle_limit import checked_cycles
from baselines.planning.newsvendor import has_one_price
from baselines.statistics import MIN_PERIODS
from wind_storage_bench.results.costs import TERM_NAMES, Costs, overridden
from wind_storage_bench.results.sizing import NO_BATTERY, SIZE_NAMES, Size, Sizing
from wind_storage_bench.results.sweep import Sweep, point_name
from wind_storage_bench.running.runner import StudyError
from wind_storage_bench.selection.cycle_limit import ONLY_SCHEDULE, within_limit
from wind_storage_bench.selection.episodes import idle_steps, week_steps
from wind_storage_bench.selection.policies import REFERENCE, Entry, is_named, labelled, loaded
from wind_storage_bench.studies.benchmark import check_extent
from wind_storage_bench.studies.execution import Rounds, command, finish
from wind_storage_bench.studies.sizing.caveats import notes_of, search_limit, warnings_of
from wind_storage_bench.studies.sizing.degradation_cost import (
    choose_degradation_costs,
    training_trials,
)
from wind_storage_bench.studies.sizing.grid import SizeGrid, sized
from wind_storage_bench.studies.sizing.simulations import (
    SimulatedSize,
    Trials,
    contenders,
    plan_perfect_trading,
    simulate_mid_life,
    simulate_sizes,
    simulate_steering,
)
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario, sizing_table, spell

# Half the usual samples take about half the time, and give up about 1% of the gain.
PREFERRED = "stochastic-mpc:samples=20", "mpc", "threshold", "small-battery"
STEPS = 2184  # the default for each size: 13 weeks of hours, or 78 of six-hour steps
LONG_RECORD = 8784  # steps: a leap year of hours
QUICK = "schedule", "steering"  # these simulate all of a longer record too
SEARCH_STEPS = 3  # beyond the default grid, so up to 8 times its ends
# Where no size pays, the search goes on while a step recovers this much more of the capital.
PROGRESS = 0.01
# The ratios of the steps that refine the grid, whose own ratio is 2.
COARSE, FINE = 2**0.5, 2**0.25
COARSE_STEPS = 2
HOPELESS = 0.2  # the grid is not refined if its best size loses more than this share of its capital
REQUIRED = "energy_cost", "power_cost", "running_cost"

Options = ParamSpec("Options")


def with_site_options(site: ScenarioLike, given: dict[str, Any]) -> dict[str, Any]:
    """Fill in the options of `size` that were not given from a site file's `[sizing]` table.

    :param site: as for `size`. Only a file, or its tables as a dict, can have that table.
    :param given: the options that were given, by name
    :return: both together
    """
    table = sizing_table(site)
    for name in ("policy", "reference"):
        # A site file is data, and must not be able to run code.
        if name in table and str(table[name]).split(":")[0] not in baselines.policy_names():
            raise ValueError(
                f"The {name} in [sizing] must be one of {', '.join(baselines.policy_names())}, got "
                f"{table[name]!r}. Give any other with --{name}."
            )
    return overridden(table, given)


def _reading_site_options(function: Callable[Options, Sizing]) -> Callable[Options, Sizing]:
    """Only a wrapper can tell an option that was left out from one given at its default value."""

    @wraps(function)
    def reading(*arguments: Options.args, **given: Options.kwargs) -> Sizing:
        site: Any = arguments[0] if arguments else given.get("scenario", {})
        return function(*arguments, **with_site_options(site, given))

    return reading


@_reading_site_options
def size(
    scenario: ScenarioLike = "pjm-blocks",
    *,
    energy_cost: float | None = None,
    power_cost: float | None = None,
    running_cost: float | None = None,
    lifetime: float = 15,
    interest_rate: float = 0.07,
    cycle_life: float | None = None,
    calendar_life: float = 20,
    end_of_life: float = 0.7,
    depth_exponent: float = 1,
    replacement_cost: float = 1,
    yearly_change: float = 0,
    tax_rate: float = 0,
    depreciation: float | str | None = None,
    tax_losses: str = "used",
    investment_credit: float = 0,
    debt_share: float = 0,
    debt_rate: float = 0,
    debt_years: int = 0,
    inflation: float = 0,
    gain_path: Iterable[float] | None = None,
    capacities: Iterable[float] | None = None,
    powers: Iterable[float] | None = None,
    max_cycles: float | None = None,
    policy: Entry | None = None,
    reference: Entry | None = None,
    episodes: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Sizing:
    """Find the yearly gain and the net present value of each size of battery, and the best size.

    The scenario is simulated with no discount, no ramp and an empty start, and its state-of-charge
    margin (`reserve`) keeps its share of the capacity. docs/sizing.md has the model of ageing,
    and docs/finance.md that of tax and debt. The first three costs are required.

    >>> import wind_storage_bench as bench
    >>> costs = {"energy_cost": 60_000, "power_cost": 100_000, "running_cost": 0.02}
    >>> sizes = {"capacities": [50, 100], "powers": [8]}
    >>> sizing = bench.size("pjm-blocks", **costs, **sizes, policy="mpc", episodes=2)
    >>> sizing.best  # in MWh and MW
    (100.0, 8.0)

    :param scenario: a built-in name, a TOML file or a `Scenario`. A file's `[sizing]` table gives
        the options that are left out here, from `energy_cost` to `seed`.
    :param energy_cost: the capital cost of each MWh, in the scenario's currency
    :param power_cost: the capital cost of each MW
    :param running_cost: the yearly running cost, as a share of the capital cost
    :param lifetime: the years over which the battery is judged
    :param interest_rate: a share for each year
    :param cycle_life: the full cycles to the cells' end of life; None for cells that never age
    :param calendar_life: the years that unused cells would last
    :param end_of_life: the share of the capacity that is left at the end of life
    :param depth_exponent: a cycle's damage is its depth to this power
    :param replacement_cost: what new cells cost, as a share of the energy cost. They are bought
        only where that pays; otherwise the battery stops.
    :param yearly_change: of the gain, as a share: -0.05 for spreads that shrink
    :param tax_rate: on the gain less running costs, depreciation and interest, such as 0.21
    :param depreciation: years in a straight line, or `macrs-5`; by default the lifetime
    :param tax_losses: `used` if a negative tax is cash at once, or `carried` to later years
    :param investment_credit: a share of the capital cost, received in year 1. Half of it comes off
        the depreciable amount.
    :param debt_share: the share of the capital cost that is borrowed. The net present value, the
        internal rate of return and the payback are then the equity's.
    :param debt_rate: the loan's interest for each year, as a share
    :param debt_years: the years in which it is repaid, as an annuity
    :param inflation: of running and replacement costs, as a share for each year. `interest_rate`
        and `yearly_change` are nominal.
    :param gain_path: a factor for each year's gain, in place of `yearly_change`
    :param capacities: in MWh; by default from a quarter of the scenario's to twice it, extended
        while the best size is at the edge, and then refined near the best
    :param powers: in MW; by default from a quarter of the scenario's to all of it, extended and
        refined likewise, and the `ancillary_limit`
    :param max_cycles: the most that is taken out of the battery in a market day, in multiples of
        its capacity. The policy must then be `schedule`.
    :param policy: what runs the battery; by default `schedule` on a site with one price, and
        elsewhere the best quick policy for the scenario. `steering` also earns in real time.
    :param reference: what is run with no battery; by default the same policy, so that the gain
        is the battery's alone
    :param episodes: so many of the scenario's own episodes, in place of one long one
    :param seed: that of the first episode
    :param jobs: the number of processes; -1 for every core
    :param cluster: the address of a Dask scheduler to send the work to
    :param out: a folder for the results, from which the same call resumes
    :param progress: show a bar on standard error
    :return: the worth of each size, and the best
    """
    costs = _costs(locals())
    scenario = load_scenario(scenario)
    grid = SizeGrid(scenario, capacities, powers)
    if (max_cycles := checked_cycles(max_cycles)) and policy is None:
        policy = "schedule"
    trials = _trials(scenario, costs, grid, policy, reference, episodes, seed)
    limited = within_limit(trials.policy, trials.base, max_cycles)
    trials = dataclasses.replace(trials, policy=limited, max_cycles=max_cycles)
    # What a search simulates follows from these, so they are all that a folder must agree with.
    studies = {point_name(_point(each)): trials.workload(each).study for each in grid.sizes}
    study = {"kind": "sizing", "costs": costs.given, "ranges": grid.ranges, "at": studies}
    rounds = Rounds(study, jobs, cluster, out, progress)

    options = {
        **costs.given,
        "capacities": None if capacities is None else grid.ranges["capacity"],
        "powers": None if powers is None else grid.ranges["power"],
        "max_cycles": max_cycles,
        "policy": trials.policy if policy is None else policy,
        "reference": reference,
        "episodes": episodes,
        "seed": seed,
    }
    is_typed = is_named(trials.policy) and is_named(trials.reference)
    line = command("size", scenario, _words(options) if is_typed else None, out)

    notes = _notes_on_period(trials, episodes is not None)
    training = None
    if costs.cycle_life is not None:
        training, where = training_trials(trials)
        notes.append(where)

    search = _Search(grid, costs, trials, training, rounds)
    is_cut_short = search.run()
    sizing = search.appraised()
    search.simulated |= plan_perfect_trading(trials, sizing, search.simulated, rounds)
    best = sizing.featured
    search.simulated[best] = simulate_steering(trials, best, search.simulated[best], rounds)
    sizing = search.appraised(line)
    warnings = warnings_of(sizing, search.simulated, scenario)
    if is_cut_short:
        warnings.append(search_limit(sizing, scenario, SEARCH_STEPS))
    if added := len(search.simulated) - len(studies):
        notes.append(f"The search added {added} to the {len(studies)} sizes of the default grid.")
    sizing = _annotated(sizing, warnings, [*notes, *notes_of(sizing, scenario)])
    finish(sizing, scenario, out)
    return sizing


def _costs(options: dict[str, Any]) -> Costs:
    """The terms among the arguments of `size`."""
    if missing := [name for name in REQUIRED if options[name] is None]:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in missing)
        raise ValueError(
            f"{', '.join(missing)} must be given: as options ({flags}), or in the [sizing] table "
            "of a site file that is named by its path."
        )
    costs = Costs(**{name: options[name] for name in TERM_NAMES})
    costs.check_lifetime()
    return costs


def _trials(
    scenario: Scenario,
    costs: Costs,
    grid: SizeGrid,
    policy: Entry | None,
    reference: Entry | None,
    episodes: int | None,
    seed: int,
) -> Trials:
    """Check the user's choices, and fill in the defaults."""
    base = scenario.replace(discount=1.0, initial_level="empty", ramp=1.0)
    if costs.cycle_life is not None:
        base = base.replace(cycle_cost=0.0)  # degradation is paid once, through the ageing
    if policy is None:
        policy = _default_policy(sized(base, scenario, grid.sizes[0]))
    name = str(policy).split(":")[0]
    if name == "clairvoyant":
        raise ValueError(
            "Size with a policy that cannot see the future. The summary of every sizing has the "
            "gain of perfect foresight too."
        )
    base, count = _period(base, episodes, name in QUICK)
    check_extent("sizing", grid.count, count)
    ((label, entry),) = labelled([policy]).items()
    against = entry if reference is None else loaded(reference)
    return Trials(scenario, base, count, seed, label, entry, against)


def _default_policy(scenario: Scenario) -> str:
    suited = baselines.default_policies(scenario)
    preferred: tuple[str, ...] = PREFERRED
    # Under one price the planners bet on the spread between the markets, unless a limit stops them.
    if has_one_price(scenario) and "trade_limit" not in scenario.rules:
        preferred = ("schedule", *PREFERRED)
    elif scenario.ancillary_limit:
        preferred = ("mpc", "schedule")  # the two that sell reserve capacity
    return next((name for name in preferred if name.split(":")[0] in suited), "mpc")


def _period(scenario: Scenario, episodes: int | None, is_quick: bool) -> tuple[Scenario, int]:
    """What to simulate. One long episode keeps the start and the end out of yearly figures."""
    if episodes is not None:
        return scenario, episodes
    several = max(STEPS // scenario.steps, 2)
    if length := Extras(scenario.driver).length(scenario):
        if scenario.episode_steps is None or length <= LONG_RECORD or is_quick:
            return scenario.replace(episode_steps=None), 1
        return scenario, several
    if idle_steps(scenario):  # contract intervals, each of which starts empty
        return scenario, several
    shortest = MIN_PERIODS * week_steps(scenario.step_hours)  # the least that gives an interval
    return scenario.replace(episode_steps=max(STEPS, scenario.steps, shortest)), 1


def _notes_on_period(trials: Trials, has_own_episodes: bool) -> list[str]:
    base = trials.base
    count = trials.episodes if isinstance(trials.episodes, int) else 1
    notes = [f"steering is not tried, since {ONLY_SCHEDULE}."] if trials.max_cycles else []
    if has_own_episodes or count > 1:
        hours = base.steps * base.step_hours
        notes.append(f"The battery starts empty in each episode of {hours:,g} hours.")
    if Extras(base.driver).is_record and count * base.steps < 360 * base.day_steps:
        notes.append("Less than a year of data is simulated: other seasons may differ.")
    return notes


@dataclasses.dataclass
class _Search:
    """The search for the best size: the grid, its extension, and its refinement near the best."""

    grid: SizeGrid
    costs: Costs
    scored: Trials
    training: Trials | None  # where the degradation costs are chosen, if the cells age
    rounds: Rounds
    simulated: dict[Size, SimulatedSize] = dataclasses.field(default_factory=dict)

    def run(self) -> bool:
        """Simulate all that the search asks for, and return whether its limit cut it short."""
        sizing, is_cut_short = self._extend(self._add(self.grid.sizes))
        kept_share = 1.0 if self.costs.cycle_life is None else self.costs.end_of_life
        sizing = self._add(self.grid.for_reserve(sizing.featured, kept_share))
        if is_cut_short or _loss(sizing) > HOPELESS:
            return is_cut_short
        for ratio in [COARSE] * COARSE_STEPS + [FINE]:
            sizing = self._add(
                self.grid.around(sizing.featured, ratio, self.simulated, is_last=ratio == FINE)
            )
        return False

    def _extend(self, sizing: Sizing) -> tuple[Sizing, bool]:
        """Add the neighbours of the best size until all are known to be worse, or the limit."""
        least_loss = math.inf
        for step in range(SEARCH_STEPS + 1):
            if sizing.best == NO_BATTERY:
                if _loss(sizing) >= least_loss - PROGRESS:
                    break
                least_loss = _loss(sizing)
            wanted = self.grid.beside(sizing.featured)
            if self.simulated.keys() >= set(wanted):
                break
            if step == SEARCH_STEPS:
                return sizing, True
            sizing = self._add(wanted)
        return sizing, False

    def _add(self, sizes: list[Size]) -> Sizing:
        """Simulate those of these sizes that are new, and then the contenders at mid-life."""
        if sizes := [each for each in dict.fromkeys(sizes) if each not in self.simulated]:
            self.grid.include(sizes)
            degradation = dict.fromkeys(sizes, 0.0)
            if self.training is not None:
                degradation = choose_degradation_costs(
                    self.training, sizes, self.costs, self.rounds
                )
            self.simulated |= simulate_sizes(self.scored, degradation, self.costs, self.rounds)
        while wanted := contenders(sizing := self.appraised()):
            leading = {each: self.simulated[each] for each in wanted}
            self.simulated |= simulate_mid_life(self.scored, leading, self.costs, self.rounds)
        return sizing

    def appraised(self, line: str | None = None) -> Sizing:
        """The sizes so far, with the command line that repeats the study."""
        sizes = sorted(self.simulated)
        results = [self.simulated[each].result for each in sizes]
        sweep = Sweep([_point(each) for each in sizes], results, line)
        operations = {each: self.simulated[each].operation for each in sizes}
        sizing = Sizing(sweep, self.costs, self.grid.ranges, operations)
        if not sizing.results or any(REFERENCE in result.failures for result in results):
            raise StudyError(f"No size has a gain. {next(iter(sizing.failures.values()))}")
        return sizing


def _loss(sizing: Sizing) -> float:
    """What the featured size loses, as a share of its capital cost; 0 if it pays."""
    if sizing.best != NO_BATTERY:
        return 0.0
    nearest = sizing.investments[sizing.featured]
    return -nearest.npv / nearest.capital_cost if nearest.capital_cost else math.inf


def _annotated(sizing: Sizing, warnings: list[str], notes: list[str]) -> Sizing:
    """Add what concerns the whole sizing to its first result, from which the sweep takes it."""
    first, *others = sizing.sweep.results
    serious = [*first.warnings, *warnings]
    everything = list(dict.fromkeys([*serious, *first.notes, *notes]))
    first = dataclasses.replace(first, warnings=serious, notes=everything)
    return dataclasses.replace(
        sizing, sweep=dataclasses.replace(sizing.sweep, results=[first, *others])
    )


def _point(size: Size) -> dict[str, Any]:
    return dict(zip(SIZE_NAMES, size, strict=True))


def _words(options: dict[str, Any]) -> list[str]:
    """Options as they would be typed. None stands for one that was not given."""
    words = []
    for name, value in options.items():
        if value is not None:
            text = ",".join(map(spell, value if isinstance(value, list | tuple) else [value]))
            words += [f"--{name.replace('_', '-')}", text]
    return words
