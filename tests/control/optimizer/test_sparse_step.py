"""Plans with linear costs, against linear programmes, exact values and planning again."""

import dataclasses
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import optax
import pytest
import scipy.optimize

import diffsplit
from diffsplit import control, reference
from diffsplit.control import Cost, Limits, Overtime
from diffsplit.control.app import load_problem
from diffsplit.control.model.constraints import component_stock
from diffsplit.control.model.problem import host_score
from diffsplit.control.sensitivity import trials
from diffsplit.control.sensitivity.changes import Changes

PEAK = np.where(np.arange(12) == 7, 1200.0, 300.0)
RUSH = np.where((np.arange(12) >= 3) & (np.arange(12) < 8), 640.0, 300.0)


@pytest.mark.parametrize(
    ("name", "best", "within"),
    # The best known costs of ../shared/NUMERICS.md, and of the scenario's own heading.
    [
        ("cases/year", 66_279, 0.01),
        ("cases/shutdown", 13_693, 0.02),
        ("cases/mix", 12_370, 0.02),
        ("cases/chain", 149_426, 0.02),
        # That is a reported figure, and here the reported grid is 0.2% below the finer one.
        ("faults/calibrated_fab", 42_202, 0.005),
    ],
)
def test_cases_reach_the_best_known_cost(shared, name, best, within):
    plan = control.optimize(load_problem(shared / f"{name}.toml"))
    assert plan.status == "ok"
    assert plan.verification.objective <= best * (1 + within)


def test_a_plant_that_never_crowds_matches_its_linear_programme(two_levels):
    """With a lead time of 5/7 of a period and no congestion, output is linear in the releases."""
    demand = np.array([0, 0, 0, 80, 80, 160, 160, 160, 40, 40, 90, 90.0])
    limits = {"unit": Limits(max=130), "part": Limits(max=220)}
    problem = two_levels(demand=demand, limits=limits)
    roomy = {
        name: diffsplit.Factory(diffsplit.QueueSpeed(0.2, 1e6, 2), local_share=1)
        for name in problem.factory.lines
    }
    plan = control.optimize(problem.replace(factory=problem.factory.replace(lines=roomy)))

    total, one, none = np.tri(12), np.eye(12), np.zeros((12, 12))
    made = 0.95 * (total - 5 / 7 * one)
    best = scipy.optimize.linprog(
        np.repeat([0, 0, 3, 20, 1], 12),
        A_eq=np.block([[made, none, -one, one, none], [-2 * total, made, none, none, -one]]),
        b_eq=np.append(demand.cumsum(), np.zeros(12)),
        bounds=[(0, 130)] * 12 + [(0, 220)] * 12 + [(0, None)] * 36,
    )
    assert plan.status == "ok"
    assert plan.objective == pytest.approx(best.fun, rel=0.02)


def test_a_peak_above_capacity_is_built_ahead(weekly):
    plan = control.optimize(weekly(PEAK, wip=507))
    run = reference.simulate(plan.problem.factory, plan.releases, 7)
    assert plan.status == "ok"
    assert run.output.max() <= 560
    # A crowded line is slow, so even a flooded one has only 478 in stock by week 7.
    flooded = reference.simulate(plan.problem.factory, np.full(12, 2000), 7)
    assert plan.inventory[6] == pytest.approx(np.cumsum(flooded.output - PEAK)[6], rel=0.01)
    np.testing.assert_allclose(plan.output, run.output, atol=3)
    assert not any("local_share" in warning for warning in plan.warnings)


def test_the_papers_model_is_named_where_it_passes_the_capacity(weekly):
    problem = weekly(PEAK, wip=507)
    problem = problem.replace(factory=dataclasses.replace(problem.factory, local_share=0))
    batch = np.where(np.arange(12) == 3, 1500.0, 0)
    result = control.evaluate(problem, batch, verify=False)
    assert result.output.max() > 600
    assert any("local_share" in warning for warning in result.warnings)


def test_flat_demand_gets_a_level_plan(weekly):
    """The first 600 are in stock. Zigzags would save under 25 of holding them, which is 1,500."""
    plan = control.optimize(weekly(100, initial_inventory=600, capacity=800))
    np.testing.assert_allclose(plan.releases[6:10], 100, atol=3)
    assert 1500 <= plan.objective <= 1531


def test_nothing_moves_while_the_line_is_closed(weekly):
    uptime = np.where(np.isin(np.arange(12), (6, 7)), 0.0, 1.0)
    limits = Limits(min=50, max_change=60)
    plan = control.optimize(weekly(300, wip=507, uptime=uptime, limits=limits))
    assert plan.status == "ok"
    assert not plan.releases[6:8].any() and not plan.output[6:8].any()
    assert plan.inventory[5] > 300
    assert np.abs(np.diff(plan.releases[uptime > 0])).max() <= 60 + 1e-9
    assert plan.releases[uptime > 0].min() >= 50


def test_a_release_cost_stops_no_plan_whose_demand_goes_on(weekly):
    line = weekly(350, line_yield=0.93).factory
    wip = diffsplit.steady_state(line, output=50).stage_wip
    costly = Cost(1, 8, release_cost=200)
    plan = control.optimize(weekly(350, wip, 0.93, goal=costly, end="continue"))
    np.testing.assert_allclose(plan.releases, 350 / 0.93, rtol=0.005)
    stopped = control.evaluate(plan.problem, np.zeros(12), verify=False)
    assert stopped.objective < plan.objective
    assert stopped.net_objective > plan.net_objective
    assert plan.net_objective == pytest.approx(200 * 12 * 350 / 0.93, rel=1e-3)


def test_demand_that_is_left_unmet_beside_idle_capacity_is_a_warning(weekly):
    def warns(plan):
        return any("had the capacity" in warning for warning in plan.warnings)

    assert warns(control.optimize(weekly(300, wip=507, goal=Cost(1, 8, release_cost=200))))
    overloaded = control.optimize(weekly(700, wip=1500))
    assert overloaded.fill_rate < 0.5 and not warns(overloaded)


def test_safety_stock_is_held_and_its_cost_is_the_holding(weekly):
    plan = control.optimize(weekly(300, wip=507, initial_inventory=120, safety_stock=120))
    np.testing.assert_allclose(plan.inventory, 120, atol=1.5)
    assert plan.costs["holding"] == pytest.approx(12 * 120, rel=0.01)
    assert sum(plan.costs.values()) == pytest.approx(plan.objective)


def test_overtime_is_bought_where_it_pays(weekly):
    uptime = np.where(np.arange(12) == 5, 0.0, 1.0)
    problems = [
        weekly(RUSH, wip=507, uptime=uptime, overtime=Overtime(0.3, cost)) for cost in (150, 1e6)
    ]
    cheap, dear = map(control.optimize, problems)
    assert cheap.status == "ok"
    assert not dear.overtime.any()
    assert cheap.overtime.max() == 0.3 and cheap.overtime[5] == 0 and cheap.overtime[-1] == 0
    assert cheap.costs["overtime"] == pytest.approx(150 * 7 * cheap.overtime.sum())
    assert cheap.objective < 0.8 * dear.objective
    longer = dataclasses.replace(problems[0].factory, uptime=uptime + cheap.overtime)
    np.testing.assert_allclose(
        cheap.output, reference.simulate(longer, cheap.releases, 7).output, atol=5
    )


def test_the_worth_of_capacity_is_what_planning_again_saves(weekly):
    plan = control.optimize(weekly(RUSH, wip=507))
    (place, *_) = plan.bottlenecks
    more = 1 + 0.02 * np.isin(np.arange(12) + 1, place.periods)
    again = control.optimize(weekly(RUSH, wip=507, capacity_factor=more), start=plan)
    promised = plan.prices.capacity @ (plan.capacity * (more - 1))
    assert plan.objective - again.objective == pytest.approx(promised, rel=0.15)
    assert {late.cause for late in plan.late} == {"capacity"}


def test_a_limits_price_is_what_raising_it_saves(weekly):
    plan, raised = (
        control.optimize(weekly(PEAK, wip=507, limits=Limits(max=m))) for m in (380, 384)
    )
    promised = 4 * plan.optimum.limit_prices["max"].sum()
    assert raised.objective - plan.objective == pytest.approx(promised, rel=0.15)


def test_changes_planned_from_each_other_match_plans_from_nothing(weekly, monkeypatch):
    """`local_share` gains most, but it is no change to the line, so another leads the answer."""
    monkeypatch.setattr(trials, "_percents", lambda *_: [])
    plan = control.optimize(weekly(RUSH, wip=507, line_yield=0.9))
    changes, keys = Changes(plan), ["factory.local_share", "factory.speed.v0"]
    choice = trials.Choice(["yield_loss.line_yield"], [], keys)
    points, _, parameters = trials.steps_of(changes, choice)
    steps = points, [], [(keys[0], -0.1), *(step for step in parameters if step[0] == keys[1])]
    monkeypatch.setattr(trials, "steps_of", lambda *_: steps)
    made = trials.make_trials(changes, None, changes, choice, [], lambda _: None)
    assert min(made.parameters, key=lambda trial: trial.replanned.objective).key == keys[0]
    assert made.parameters[0].key == keys[1] and made.parameters[0][:2] in made.in_lots
    for key, step, _, replanned in (*made.points, *made.parameters):
        cold = control.optimize(changes.problem({key: step}), verify=False)
        gap = replanned.objective - (cold.objective - plan.objective)
        assert abs(gap) < 0.002 * plan.objective


def test_threads_that_ask_for_one_change_share_its_plan(weekly, monkeypatch):
    plan, made = control.optimize(weekly(RUSH, wip=507)), []

    def planned(self, problem, opposite):
        made.append(float(problem.factory.speed.v0))
        time.sleep(0.05)  # lets the other thread in
        return plan

    monkeypatch.setattr(Changes, "planned", planned)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(Changes(plan).unrounded, [{"factory.speed.v0": 0.01}] * 2))
    assert made == pytest.approx(plan.problem.factory.speed.v0 + np.array([0, 0.01]))


def test_a_short_component_is_the_bottleneck_and_the_cause(two_levels):
    plan = control.optimize(two_levels(parts_capacity=22))
    assert plan.status == "ok"
    assert plan.bottlenecks[0].line == "shop"
    assert [(late.product, late.cause) for late in plan.late] == [("unit", "component")]
    assert plan.inventory[1].min() >= 0


@pytest.mark.parametrize("lots", [(25, None), (25, 120), (None, 120)])
def test_lots_take_no_component_before_it_exists(two_levels, lots):
    problem = two_levels(limits=[Limits(lot_size=lot) for lot in lots])
    plan = control.optimize(problem)
    assert plan.status == "ok"
    assert plan.fill_rate > 0.95
    assert np.cumsum(plan.output[1] - 2 * plan.releases[0]).min() >= -1e-6
    for releases, lot in zip(plan.releases, lots, strict=True):
        assert lot is None or not (releases % lot).any()


def test_a_component_that_was_shipped_cannot_be_used(two_levels):
    problem = two_levels(initial_inventory=[0, 100]).replace(demand={"part": np.eye(12)[0] * 100})
    releases = np.zeros((2, 12))
    releases[0, 1] = 30
    stock, ledger = component_stock(problem), host_score(problem, releases)[1]
    assert stock.shortage(ledger)[0, 1] == pytest.approx(60)
    assert "before it exists" in " ".join(
        control.evaluate(problem, releases, verify=False).warnings
    )


def test_committed_releases_without_their_parts_are_infeasible(two_levels):
    plan = control.optimize(two_levels(limits={"unit": Limits(frozen=[50])}), verify=False)
    assert plan.status == "infeasible"
    assert "'part' is used before it exists: in period 1" in " ".join(plan.warnings)


def test_limits_on_a_lines_load_and_a_products_wip_hold(two_levels):
    free = control.optimize(two_levels())
    load, wip = 0.8 * free.peak_load[1].max(), 0.85 * free.wip[0].max()
    plan = control.optimize(
        two_levels(max_load=[np.inf, load], limits={"unit": Limits(max_wip=wip)})
    )
    assert plan.status == "ok"
    assert 0.99 * load <= plan.peak_load[1].max() <= load
    assert plan.wip[0].max() <= wip
    assert "lines.shop.max_wip" in plan.binding


@pytest.mark.parametrize(
    "goal", [control.Tracking(), control.Backlog()], ids=["tracking", "backlog"]
)
def test_a_plant_of_one_plans_as_its_factory_does(make, goal):
    problem = make(goal=goal, limits=Limits(max=1.2))
    line = problem.factory
    product = diffsplit.Product(loss=line.loss, initial_wip=line.initial_wip)
    plant = diffsplit.Plant(diffsplit.Factory(line.speed), {"only": product})
    plan = control.optimize(problem.replace(factory=plant, demand=problem.demand[None]))
    assert plan.status == "ok"
    assert plan.objective == pytest.approx(control.optimize(problem).objective, rel=0.02)


def test_an_optax_optimiser_plans_a_plant(two_levels):
    problem = two_levels(goal=control.Backlog(), smoothing=0.1)
    start = np.array([np.full(12, 60.0), np.full(12, 150.0)])
    plan = control.optimize(problem, optax.adam(0.03), start=start, max_gradients=600, verify=False)
    assert plan.inventory[1].min() >= -1e-6
    best, first = control.optimize(problem, verify=False).objective, problem.objective(start)
    assert plan.objective - best < 0.01 * (first - best)


def test_new_costs_and_demand_compile_nothing(weekly):
    control.optimize(weekly(RUSH, wip=507))
    compiled = []

    def listen(event, *_, **__):
        compiled.extend([event] if event.startswith("/jax/core/compile") else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        control.optimize(weekly(PEAK, wip=300, capacity=90, goal=Cost(2, 5, 0.3)))
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not compiled
