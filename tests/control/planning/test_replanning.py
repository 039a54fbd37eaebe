import dataclasses

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import diffsplit
from diffsplit import control, reference
from diffsplit.control import Actuals, Limits
from diffsplit.control.planning.replanning import _later_loss, roll_forward

DEMAND = np.array([0.9, 0.9, 1.0, 1.1, 1.1, 1.0, 0.9, 0.9])
SCHEDULE = np.array([1.0, 1.1, 1.2, 1.1, 1.0, 0.9, 0.8, 0.7])
PERIOD, CELLS = 0.5, 24


def make_problem(**changes):
    """The paper's factory, in the shapes that the command's tests compile too."""
    factory = diffsplit.Factory(diffsplit.LinearSpeed(1, 10), diffsplit.YieldLoss(0.03), 2.5)
    options = {"smoothing": 0.1, "end": "free", "grid": diffsplit.Grid(cells=CELLS)} | changes
    return control.Problem(factory, DEMAND, PERIOD, **options)


def rolled(actuals, limits=None, **options):
    return roll_forward(make_problem(limits=limits), SCHEDULE, actuals, **options)


@pytest.fixture(scope="module")
def plan():
    limits = Limits(max_change=0.1, frozen=[1.0, 1.0])
    return control.optimize(make_problem(limits=limits), verify=False)


def test_the_state_is_the_exact_solution_under_the_actual_releases():
    problem, releases = make_problem(), [0.6, 1.6]
    exact = reference.simulate(problem.factory, releases, PERIOD)
    new = rolled(Actuals(releases)).problem
    assert new.initial_wip == pytest.approx(exact.wip[-1], rel=1e-3)
    assert new.initial_inventory == pytest.approx(exact.output.sum() - 1.8, abs=3e-3)
    x = (np.arange(600) + 0.5) / 600
    upstream = np.cumsum(exact.density_at(1.0, x))[24::25] / 600
    np.testing.assert_allclose(np.cumsum(new.factory.initial_wip), upstream, atol=0.05)


def test_a_total_is_spread_as_the_model_has_it_and_stages_are_taken_as_counted():
    modelled = rolled(Actuals(0.0)).problem.factory.initial_wip
    spread = rolled(Actuals(0.0, wip=2.0)).problem.factory.initial_wip
    assert spread[:4].sum() < 0.01  # nothing has entered for half a period's travel and more
    np.testing.assert_allclose(spread, modelled * 2 / modelled.sum())
    counted = rolled(Actuals(0.0, wip=[1.2, 0, 0.6])).problem.factory.initial_wip
    np.testing.assert_allclose(counted, np.repeat([1.2, 0, 0.6], 8) / 8, atol=1e-12)


def test_wip_that_the_model_cannot_place_is_spread_evenly_with_a_warning():
    empty = diffsplit.Factory(diffsplit.LinearSpeed(1, 10), diffsplit.YieldLoss(0.03))
    new = roll_forward(make_problem().replace(factory=empty), SCHEDULE, Actuals(0, wip=2.4))
    np.testing.assert_allclose(new.problem.factory.initial_wip, 0.1)
    assert "the model expects 0" in new.warnings[0]


def test_output_that_did_not_come_is_still_in_the_line():
    modelled = rolled(Actuals(1.0)).problem
    late = rolled(Actuals(1.0, output=0.5, demand=1.2)).problem
    assert late.initial_inventory == pytest.approx(0.5 - 1.2)
    assert late.initial_wip + 0.5 == pytest.approx(
        modelled.initial_wip + modelled.initial_inventory + DEMAND[0]
    )


def test_demand_limits_and_the_frozen_window_move_along():
    limits = Limits(max=[2, 2, 2, 1.5, 2, 2, 2, 3], frozen=SCHEDULE[:3])
    new = rolled(Actuals([1.0, 1.05]), limits).problem
    np.testing.assert_allclose(new.demand, [*DEMAND[2:], 0.9, 0.9])
    np.testing.assert_array_equal(new.limits.max, [2, 1.5, 2, 2, 2, 3, 2, 2])
    np.testing.assert_array_equal(new.limits.frozen, SCHEDULE[2:5])
    assert new.previous_release == 1.05
    assert rolled(Actuals(1.0), limits, freeze=0).problem.limits.frozen.size == 0
    assert rolled(Actuals(1.0), limits, demand=[1.0] * 12).problem.limits.max.shape == (12,)


def test_a_loss_that_depends_on_time_keeps_its_clock():
    def wear(x, t, u):
        return t * u

    loss = _later_loss(_later_loss(diffsplit.YieldLoss(function=wear), 0.5), 1.0)
    assert loss.function(0.0, 0.25, 2.0) == 3.5


def test_when_all_goes_to_plan_the_rest_of_it_runs_as_it_would_have(plan):
    new = roll_forward(plan.problem, plan.releases, Actuals(plan.releases[0]), freeze=1).problem
    ledger = new.ledger(np.append(plan.releases[1:], 0))
    np.testing.assert_allclose(ledger.inventory[:-1], plan.inventory[1:], atol=1e-9)
    assert new.limits.frozen.tolist() == [1.0]


def test_replanning_keeps_commitments_and_the_ramp_and_reaches_the_cold_optimum(plan):
    new = control.replan(plan, Actuals(0.95, wip=2.4, inventory=-0.3), verify=False)
    assert new.status == "ok"
    np.testing.assert_array_equal(new.releases[:2], plan.releases[1:3])
    assert np.abs(np.diff(new.releases)).max() <= 0.1 + 1e-9
    assert new.releases[2] > plan.releases[3]
    cold = control.optimize(new.problem, verify=False)
    assert new.objective == pytest.approx(cold.objective, rel=1e-3)

    free = control.replan(plan, Actuals(0.5, inventory=-1), freeze=0, verify=False)
    assert free.releases[0] == pytest.approx(0.6)


def test_a_past_that_broke_the_ramp_does_not_make_the_future_infeasible(plan):
    new = control.replan(plan, Actuals(0.2), verify=False)
    assert new.releases[0] == 1.0
    assert any("above max_change" in warning for warning in new.warnings)


def test_later_replans_trace_and_compile_nothing(plan):
    for wip in (1.0, 2.5):  # the first starts from a total WIP, and the second from stages
        plan = control.replan(plan, Actuals(1.0, wip=wip), verify=False)
    events = []

    def listen(event, duration, fun_name=None, **_):
        events.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        for actuals, demand, freeze in [
            (Actuals(1.0, wip=2.8, inventory=0.2), None, None),
            (Actuals([1.0, 0.9], wip=[1, 0.5, 1], output=[1, 1]), DEMAND * 1.1, 1),
            (Actuals(1), [1] * 8, 0),
        ]:
            plan = control.replan(plan, actuals, demand, freeze=freeze, verify=False)
        assert events == []
        jax.jit(lambda x: x + 1)(1.0)
        assert any("lambda" in event for event in events)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_feedback_makes_up_for_wip_that_the_first_plan_wrongly_counted_on():
    plan = open_loop = control.optimize(make_problem(), verify=False)
    real = dataclasses.replace(plan.problem.factory, initial_wip=2.1)
    releases = np.zeros(8)

    def run(schedule):
        result = diffsplit.simulate(
            real, schedule, plan.problem.period, plan.problem.grid, throw=False
        )
        return result.wip, np.cumsum(np.asarray(result.output) - DEMAND)

    for k in range(8):
        releases[k] = plan.releases[0]
        wip, inventory = run(releases)
        plan = control.replan(plan, Actuals(releases[k], wip[k], inventory[k]), verify=False)
    assert abs(inventory[-1]) < 0.25 * abs(run(open_loop.releases)[1][-1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Actuals(-1), "releases must be 0 or more"),
        (lambda: Actuals([]), "one value for each period"),
        (lambda: Actuals([1, 1], output=1), "got 1 for 2 periods"),
        (lambda: Actuals(1, wip=np.nan), "wip must be 0 or more"),
        (lambda: Actuals(1, inventory=np.inf), "must be finite"),
        (lambda: rolled(Actuals([1] * 9)), "the plan has only 8"),
        (lambda: rolled(Actuals(1), freeze=8), "from 0 to 7"),
    ],
)
def test_bad_actuals_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_expected_cost_is_the_mean_of_the_cost_and_least_at_the_safety_stock():
    goal = control.ExpectedCost(1, 9, 0.5, 0.25, inventory_spread=4)

    def priced(inventory):
        one = np.ones(1)
        return float(
            goal(control.Ledger(4 * one, one, one, 10 * one, one, inventory * one, one, 0))
        )

    for planned in (-9.0, 0.0, 3.0):
        density = stats.norm(planned, 4).pdf
        mean = sum(
            integrate.quad(lambda i, pdf=density: max(i, -9 * i) * pdf(i), *side)[0]
            for side in ((-60, 0), (0, 60))
        )
        assert priced(planned) == pytest.approx(mean + 5 + 1)
    best = goal.safety_stock
    assert best == pytest.approx(4 * 1.281552, rel=1e-6)
    assert priced(best) < min(priced(best - 0.01), priced(best + 0.01))


WEEKDAYS = np.tile([1, 1, 1, 1, 1, 0, 0], 6)


@pytest.fixture(scope="module")
def fortnight():
    """Two weeks of days, with everything that can be given by period."""
    loss = diffsplit.YieldLoss(line_yield=np.linspace(0.8, 0.93, 14), steps=[[0.52, 0.8]])
    calendar = {"uptime": WEEKDAYS[:14], "capacity_factor": [1] * 9 + [1.25] * 5}
    factory = diffsplit.Factory(diffsplit.QueueSpeed(0.4, 100, 2), loss, 150, 1, **calendar)
    return control.Problem(
        factory,
        45 * WEEKDAYS[:14],
        1,
        goal=control.Cost(1, 8),
        limits=Limits(max=np.tile([90, 90, 90, 90, 80, 0, 0], 2), max_change=15),
        safety_stock=np.arange(14.0),
        overtime=control.Overtime(0.2 * (np.arange(14) % 7 == 4), 50),
        end="free",
        grid=diffsplit.Grid(cells=CELLS),
    )


def test_the_calendar_and_all_that_is_given_by_period_move_along(fortnight):
    worked = fortnight.with_overtime(fortnight.overtime_room)
    schedule = 70.0 * WEEKDAYS[:14]
    new, start, warnings = roll_forward(worked, schedule, Actuals([70, 70, 70, 70, 66, 0]))
    days = np.arange(6, 20)
    np.testing.assert_allclose(new.factory.uptime, WEEKDAYS[days])
    np.testing.assert_array_equal(new.demand, 45 * WEEKDAYS[days])
    np.testing.assert_array_equal(start, 70 * WEEKDAYS[days])
    np.testing.assert_array_equal(new.limits.max, fortnight.limits.max[days % 7])
    np.testing.assert_array_equal(new.overtime.max, 0.2 * (days % 7 == 4))
    np.testing.assert_array_equal(new.factory.capacity_factor, np.where(days < 9, 1, 1.25))
    np.testing.assert_allclose(new.factory.loss.line_yield, 0.8 + 0.01 * np.minimum(days, 13))
    np.testing.assert_array_equal(new.safety_stock, np.minimum(days, 13))
    assert new.previous_release == 66  # Friday's, from which Monday's change counts
    assert not new.overtime.worked.any() and not warnings
    assert "the line was closed" in roll_forward(worked, schedule, Actuals([70] * 6)).warnings[0]


def test_a_known_closure_is_kept_while_it_lies_past_the_horizon(fortnight):
    uptime = WEEKDAYS.copy()
    uptime[21:26] = 0
    problem = fortnight.replace(beyond=fortnight.factory.during(-1).with_uptime(uptime[14:]))
    for first, periods in ((4, 14), (8, 14), (12, 14)):
        actuals = Actuals(60 * uptime[first - 4 : first])
        problem = roll_forward(problem, np.zeros(14), actuals).problem
        np.testing.assert_allclose(problem.factory.uptime, uptime[first : first + periods])
    short = roll_forward(fortnight, np.zeros(14), Actuals(60), demand=[45] * 3).problem
    np.testing.assert_allclose(short.calendar(3, 20).uptime, WEEKDAYS[4:24])


@pytest.mark.parametrize(("burst", "tolerance"), [(70, 1e-9), (400, 1.5)])
def test_a_rolled_run_goes_on_as_the_unbroken_one(fortnight, burst, tolerance):
    """Across a yield step, a ramp and overtime. A queue is restarted inside the first cell."""
    worked = fortnight.with_overtime(fortnight.overtime_room)
    schedule = 70.0 * WEEKDAYS[:14]
    schedule[4] = burst
    whole = worked.ledger(schedule)
    new = roll_forward(worked, schedule, Actuals(schedule[:5])).problem
    rest = new.with_overtime(new.overtime_room).ledger(np.append(schedule[5:], [0] * 5))
    np.testing.assert_allclose(rest.inventory[:9], whole.inventory[5:], atol=tolerance)


@pytest.fixture(scope="module")
def bikes():
    shop = diffsplit.Factory(diffsplit.QueueSpeed(0.5, 100, 2), local_share=1, uptime=WEEKDAYS[:14])
    products = {
        "bike": diffsplit.Product(initial_wip=np.full(CELLS, 50 / CELLS), inputs={"wheel": 2}),
        "wheel": diffsplit.Product(initial_wip=np.full(CELLS, 90 / CELLS), work=0.5),
    }
    return control.Problem(
        diffsplit.Plant(shop, products),
        {"bike": 20 * WEEKDAYS[:14]},
        1,
        goal=control.Cost(1, 8, 0.2),
        limits={"bike": Limits(frozen=[20, 20])},
        initial_inventory={"wheel": 30},
        previous_release=[20, 40],
        end="free",
        grid=diffsplit.Grid(cells=CELLS),
    )


def test_a_plant_is_rolled_product_by_product(bikes):
    schedule = np.outer([20, 40], WEEKDAYS[:14]) * 1.0
    whole = bikes.ledger(schedule)
    new = roll_forward(bikes, schedule, Actuals(schedule[:, :3])).problem
    rest = new.ledger(np.roll(schedule, -3, axis=1))
    np.testing.assert_allclose(rest.inventory[:, :11], whole.inventory[:, 3:], atol=1e-9)
    assert [limits.frozen.tolist() for limits in new.limits] == [[20, 20], []]

    actuals = Actuals({"wheel": 35, "bike": 18}, wip={"bike": 44}, output={"wheel": 30})
    new = roll_forward(bikes, schedule, actuals, limits={"wheel": Limits(max=50)}).problem
    assert new.initial_inventory[1] == 30 + 30 - 2 * 18
    np.testing.assert_allclose(new.initial_wips, [44, 90 + 35 - 30])
    assert new.limits[0].frozen.tolist() == [20, 20] and new.limits[1].max == 50

    early = Actuals({"wheel": 40, "bike": 40}, output={"wheel": 30})
    new, _, (warning,) = roll_forward(bikes, schedule, early)
    assert new.initial_inventory[1] == 0 and 'took more of "wheel"' in warning
    assert new.initial_wips[1] == pytest.approx(90 + 40 - 50)


@pytest.mark.parametrize(
    ("actuals", "message"),
    [
        (Actuals([20, 40]), "for each of the 2 products"),
        (Actuals({"bike": 20}), "'wheel' has no"),
        (Actuals({"bike": 20, "wheel": 4}, wip={"wheels": 3}), "Did you mean 'wheel'"),
        (Actuals({"bike": 20, "wheel": 4}, inventory=3), "for each of the 2 products"),
    ],
)
def test_a_plants_actuals_must_say_which_product_they_mean(bikes, actuals, message):
    with pytest.raises(ValueError, match=message):
        roll_forward(bikes, np.zeros((2, 14)), actuals)


def test_a_plant_is_replanned_with_its_weekends_closed_and_compiles_once(bikes):
    plan, events = control.optimize(bikes, verify=False), []

    def listen(event, duration, **_):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        for day in (2, 4, 6):
            events.clear()
            kept = plan.releases[0, 2:4]
            actuals = Actuals(plan.releases[:, :2], inventory={"wheel": 60 + day})
            plan = control.replan(plan, actuals, verify=False)
            assert plan.status == "ok", plan.warnings
            assert plan.releases[0, :2].tolist() == kept.tolist()
            closed = WEEKDAYS[day : day + 14] == 0
            assert not plan.releases[:, closed].any() and not plan.output[:, closed].any()
            assert plan.inventory[1].min() >= -1e-6 and plan.fill_rate > 0.95
            assert day == 2 or events == []
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
