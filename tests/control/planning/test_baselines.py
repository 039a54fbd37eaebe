"""The rules against schedules worked out by hand, a linear programme, and their own definitions."""

import jax
import numpy as np
import pytest
from scipy.optimize import linprog

import diffsplit
from diffsplit import Factory, Plant, Product, QueueSpeed, YieldLoss, control
from diffsplit.control import Cost, Limits, Problem
from diffsplit.control.app import load_problem
from diffsplit.control.model.problem import host_score
from diffsplit.control.planning.baselines import levelled_releases, offset_demand
from diffsplit.control.planning.mrp.master_data import master_data
from diffsplit.control.planning.mrp.requirements import Settings, planned_releases
from diffsplit.control.planning.mrp.tuning import Range, tuned
from diffsplit.factory.steady import Equilibria

COST = Cost(1, 8, 0.1)
GRID = diffsplit.Grid(cells=24)
WEEK = [1, 1, 1, 1, 1, 0, 0]


def line(capacity=1e9, **options):
    """Its lead time is two periods, until it is all but full."""
    return Factory(QueueSpeed(0.5, capacity, 200), **options)


def planned(factory, demand, utilisation=None, **options):
    problem = Problem(factory, demand, 1, **{"goal": COST} | options)
    data = master_data(problem)
    ceiling = utilisation and np.full(len(data.lines.running), utilisation)
    releases = planned_releases(data, Settings(data.lead_time, ceiling))
    return releases[:, : problem.periods].reshape(problem.shape)


def agrees(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-4)


def test_mrp_nets_stock_and_the_good_part_of_the_wip():
    # Of 40 in the line, the half before the step loses a fifth: 36 are to come.
    factory = line(loss=YieldLoss(steps=[[0.5, 0.8]]), initial_wip=40)
    releases = planned(factory, [40] * 6, initial_inventory=104)
    agrees(releases, [0, 20 / 0.8, 50, 50, 50, 50])
    agrees(planned(factory, [40] * 6, initial_inventory=104, safety_stock=28)[:2], [10, 50])
    agrees(planned(factory, [40] * 6, initial_inventory=104, end="free")[3:], [50, 0, 0])


def test_mrp_holds_the_safety_stock_that_an_expected_cost_implies():
    goal = control.ExpectedCost(1, 9, inventory_spread=10)  # Φ⁻¹(0.9) = 1.281552
    agrees(planned(line(initial_wip=20), [10] * 4, goal=goal), [22.81552, 10, 10, 10])


def test_what_passes_a_limit_is_late_in_mrp_and_early_when_levelled():
    demand, limits = [0, 0, 10, 10, 10, 45, 10, 10, 10, 10], Limits(max=25)
    agrees(planned(line(), demand, limits=limits)[:7], [10, 10, 10, 25, 25, 15, 10])
    agrees(planned(line(), demand, 1, limits=limits)[:7], [10, 15, 25, 25, 10, 10, 10])
    agrees(planned(line(50), demand, 0.5)[:7], [10, 15, 25, 25, 10, 10, 10])
    # With a ceiling of 15 only half of the excess fits before the peak.
    agrees(planned(line(50), demand, 0.3)[:8], [15, 15, 15, 15, 15, 15, 15, 10])


def test_a_lead_time_counts_running_time_and_a_closure_is_built_for():
    weekdays = np.tile(WEEK, 3)
    demand = weekdays * np.arange(21.0)
    releases = planned(line(uptime=weekdays), demand, initial_inventory=1)
    agrees(releases[:9], [2, 3, 4, 7, 8, 0, 0, 9, 10])
    closed = line(uptime=[1, 1, 1, 1, 1, 0, 1, 1], initial_wip=20)
    agrees(planned(closed, [10] * 8), [10, 10, 20, 10, 10, 0, 10, 10])
    assert not planned(line(uptime=[0, 0, 0]), [5, 5, 5], 1).any()

    factory = line(uptime=weekdays)
    problem = Problem(factory, 10.0 * weekdays, 1)
    smooth = offset_demand(problem, Equilibria.of_totals(factory.averaged()))
    agrees(smooth[7:14], 10.0 * np.array(WEEK))


def test_a_release_is_divided_by_the_yields_that_it_will_meet():
    ramp = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.9, 0.9, 0.9])
    releases = planned(line(loss=YieldLoss(rate=0.1, line_yield=ramp)), [0, 0] + [10] * 6)
    met = ramp[:4] ** 0.25 * ramp[1:5] ** 0.5 * ramp[2:6] ** 0.25
    agrees(releases[:4], 10 / met / np.exp(-0.2))


def test_lots_cover_the_need_and_a_ramp_makes_up_a_backlog_without_overshooting():
    agrees(planned(line(initial_wip=20), [10] * 5, limits=Limits(lot_size=25)), [25, 0, 25, 0, 0])
    limits = Limits(max_change=5, frozen=[10])
    releases = planned(line(initial_wip=20), [10] * 14, limits=limits, initial_inventory=-80)
    assert np.abs(np.diff(releases)).max() <= 5 + 1e-9
    surplus = np.cumsum(releases - 10)
    assert surplus.max() == pytest.approx(80) == surplus[-1]


def test_requirements_explode_through_the_bill():
    products = {
        "bike": Product("shop", inputs={"wheel": 2, "spoke": 1}),
        "wheel": Product("shop", inputs={"spoke": 10}, loss=YieldLoss(line_yield=0.5)),
        "spoke": Product("mill", pace=2),
    }
    demand = {"bike": [0] * 7 + [3], "wheel": [0] * 7 + [1]}
    plant = Plant({"shop": line(), "mill": line()}, products)
    releases = planned(plant, demand, end="free", initial_inventory={"wheel": 2, "spoke": 5})
    expected = np.zeros((3, 8))
    expected[0, 5], expected[1, [3, 5]], expected[2, [2, 4]] = 3, (8, 2), (75, 23)
    agrees(releases, expected)


def test_levelling_builds_ahead_as_cheaply_as_a_linear_programme():
    work, holding = np.array([1, 2, 0.5]), np.array([1.0, 5.0, 0.8])
    demand = np.random.default_rng(0).uniform(0, 1, (3, 10)) * np.linspace(5, 45, 10)
    plant = Plant(line(100), {str(p): Product(work=w) for p, w in enumerate(work)})
    wanted = np.pad(demand, ((0, 0), (2, 0)))
    releases = planned(plant, wanted, 0.6, goal=Cost(holding, 100), end="free")[:, :10]
    assert (work @ demand).max() > 90 and np.all(work @ releases <= 60 + 1e-6)

    so_far = np.kron(np.eye(3), np.tri(10))
    cost = np.repeat(holding, 10) @ so_far
    rows = np.vstack([-so_far, np.kron(work, np.eye(10))])
    best = linprog(cost, rows, np.append(-so_far @ demand.ravel(), np.full(10, 60)))
    assert cost @ releases.ravel() == pytest.approx(best.fun, rel=1e-6)
    assert np.all(releases.cumsum(axis=1) >= demand.cumsum(axis=1) - 1e-4)


def test_an_overloaded_line_serves_what_is_dearest_to_owe():
    plant = Plant(line(20), {"cheap": Product(), "dear": Product()})
    demand = np.pad(np.full((2, 4), 8.0), ((0, 0), (2, 0)))
    releases = planned(plant, demand, 0.5, goal=Cost(1, [2, 9]), end="free")
    agrees(releases[:, :4], [[2] * 4, [8] * 4])


def test_the_search_finds_the_floor_of_a_slanting_valley_within_its_trials():
    trials = []

    def valley(x):
        trials.append(x)
        return abs(x[0] - 0.3) + 4 * (x[1] - 2 * x[0]) ** 2

    ranges = [Range(-1, 0, 1, 0.2), Range(-1, 0, 0.9, 0.2)]
    np.testing.assert_allclose(tuned(valley, ranges, 60), [0.3, 0.6], atol=0.05)
    assert len(trials) <= 60 and np.max(trials, axis=0)[1] <= 0.9


@pytest.fixture(scope="module")
def weekly():
    """Four weeks of days, with a peak in the third that overtime can serve."""
    weekdays = np.tile(WEEK, 4)
    factory = Factory(
        QueueSpeed(0.5, 100, 3), YieldLoss(line_yield=0.95), 150, local_share=1, uptime=weekdays
    )
    demand = weekdays * np.repeat([70, 70, 130, 70], 7)
    options = {"goal": Cost(1, 8, 0.1, 0), "limits": Limits(max_wip=np.inf), "grid": GRID}
    return Problem(factory, demand, 1, overtime=control.Overtime(0.4, 1e6), **options)


def test_each_rule_keeps_the_calendar_and_is_tuned(weekly):
    rules, is_open = control.baselines(weekly), np.tile(WEEK, 4) > 0
    assert list(rules) == ["mrp", "level", "constant", "conwip"]
    for rule in rules.values():
        assert not rule.releases[~is_open].any() and not rule.overtime.any()
    assert np.ptp(rules["constant"].releases[is_open]) == 0
    held = rules["conwip"].wip
    assert np.ptp(held) < 0.003 * held.mean()
    assert rules["level"].releases.max() <= 100 < rules["mrp"].releases.max()

    def score(releases):
        return host_score(weekly, releases)[0]

    scanned = min(score(rate * is_open) for rate in np.linspace(80, 100, 41))
    assert rules["constant"].objective <= 1.01 * scanned
    data = master_data(weekly)

    def scan(ceilings):
        settings = [
            Settings(np.array([lead]), use) for lead in np.linspace(2, 6, 17) for use in ceilings
        ]
        return min(score(planned_releases(data, one)[0, :28]) for one in settings)

    assert rules["mrp"].objective <= 1.01 * scan([None])
    assert rules["level"].objective <= 1.02 * scan(np.linspace(0.8, 1, 6)[:, None])


def test_levelling_buys_overtime_that_pays_and_does_not_inherit_a_plans(weekly):
    without = control.baselines(weekly)
    cheap = weekly.replace(overtime=control.Overtime(0.4, 20))
    rules = control.baselines(cheap.with_overtime(cheap.overtime_room))
    assert rules["mrp"].objective == pytest.approx(without["mrp"].objective)
    level = rules["level"]
    assert level.objective < 0.8 * without["level"].objective
    assert level.costs["overtime"] == pytest.approx(20 * level.overtime.sum())
    assert np.all(level.overtime <= 0.4 * np.tile(WEEK, 4) + 1e-12)


def test_no_rule_wins_by_stopping(weekly):
    dear = weekly.replace(goal=Cost(1, 8, 0.1, 500))
    for rule in control.baselines(dear).values():
        assert rule.releases.sum() > 0.9 * dear.demand.sum() / 0.95


def test_levelling_heeds_the_wip_limit(weekly):
    assert control.baselines(weekly)["level"].peak_wip.max() > 215
    rules = control.baselines(weekly.replace(limits=Limits(max_wip=210)))
    assert rules["level"].peak_wip.max() <= 210.01 < rules["mrp"].peak_wip.max()


def test_the_rules_keep_every_limit_and_compile_nothing(weekly):
    limits = Limits(min=20, max=110, max_change=30, lot_size=10, frozen=[50, 50], max_wip=np.inf)
    problem, events = weekly.replace(limits=limits), []
    host_score(problem, np.zeros(28))

    def listen(event, duration, **_):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        rules = control.baselines(problem)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert events == []
    for releases in (*(rule.releases for rule in rules.values()), levelled_releases(problem)):
        running = releases[np.tile(WEEK, 4) > 0]
        assert running[:2].tolist() == [50, 50] and running.sum() == releases.sum()
        assert running.min() >= 20 and running.max() <= 110
        assert np.abs(np.diff(running)).max() <= 30 and not (running % 10).any()


def test_a_plant_waits_for_its_components_and_is_scored_on_its_own_grid():
    shop = Factory(QueueSpeed(0.5, 100, 2), local_share=1)
    products = {"bike": Product(inputs={"wheel": 2}), "wheel": Product(work=0.5)}
    limits = {"bike": Limits(lot_size=5)}
    options = {"goal": COST, "limits": limits, "end": "free", "grid": GRID}
    problem = Problem(Plant(shop, products), {"bike": [0] * 2 + [25] * 14}, 1, **options)
    assert host_score(problem, levelled_releases(problem))[1].inventory[1].min() < -10
    rules = control.baselines(problem, problem.replace(grid=diffsplit.Grid(cells=12)))
    assert list(rules) == ["mrp", "level"]
    for rule in rules.values():
        assert rule.problem.grid.cells == 24
        used = 2 * rule.releases[0].cumsum()
        assert np.all(rule.output[1].cumsum() >= used - 1e-6)
        assert not (rule.releases[0] % 5).any()
        assert rule.releases[0].sum() >= 340  # what had to wait was not dropped


def test_conwip_holds_its_level_within_periods_and_keeps_the_limits(weekly):
    by_period = weekly.replace(limits=Limits(max_change=1e3))
    true, reviewed = (control.baselines(problem)["conwip"] for problem in (weekly, by_period))
    assert np.ptp(true.peak_wip[1:]) < 0.003 * true.wip.mean() < np.ptp(reviewed.peak_wip[1:])
    limits = Limits(min=85, max=95, frozen=[86], max_wip=np.inf)
    releases = control.baselines(weekly.replace(limits=limits))["conwip"].releases
    running = releases[np.tile(WEEK, 4) > 0]
    assert running[0] == pytest.approx(86)
    assert np.all(np.abs(running[1:] - 90) <= 5 + 1e-9)


def test_conwip_by_period_holds_its_level_in_the_grid_free_solution(make, exactly):
    problem = make(limits=Limits(max=1.75, max_change=10))
    rules = control.baselines(problem)
    held = exactly(problem, rules["conwip"].releases)[1].wip
    assert np.ptp(held) < 0.005 * held.mean()
    scanned = min(host_score(problem, np.full(20, rate))[0] for rate in np.linspace(0.8, 1.2, 41))
    assert rules["constant"].objective <= scanned * 1.001
    assert control.optimize(problem).objective < min(rule.objective for rule in rules.values())


def test_the_rules_reach_the_known_costs(shared):
    """The figures are those that the scenarios state in their first lines."""
    problem = load_problem(shared / "faults/mrp_ignores_stock.toml")
    rules = control.baselines(problem)
    assert rules["mrp"].objective == pytest.approx(1531, rel=0.01)
    problem = load_problem(shared / "faults/mrp_drops_volume.toml")
    rules = control.baselines(problem)
    assert rules["level"].objective == pytest.approx(145_000, rel=0.02)
    assert rules["level"].objective < rules["mrp"].objective <= 708_000
    assert rules["mrp"].releases.sum() == pytest.approx((88_269 - 500) / 0.98, rel=1e-3)
