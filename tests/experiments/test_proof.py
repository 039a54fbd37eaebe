import csv
import functools
from types import SimpleNamespace

import numpy as np
import pytest

import diffsplit
from diffsplit import control
from experiments.proof import cases, clearing, loop, plant, shop, study
from experiments.proof.netting import Netting
from experiments.proof.planner import Planner
from experiments.proof.presentation import present
from experiments.proof.study import SIZES, Contender, Size, compare, relative_difference, rivals
from experiments.proof.tuning import Dial, tune

OPEN = np.ones(3 * cases.LOOKAHEAD, bool)


@pytest.fixture(scope="module")
def log():
    return cases.record_log(0)


def weeks(line, lots, count, **options):
    return shop.Week(*np.swapaxes([line.run_week(lots, **options) for _ in range(count)], 0, 1))


def test_a_saturated_fab_keeps_its_bottleneck_busy_and_loses_no_lot():
    run = weeks(shop.Line(plant.CHIPS, 1), [100, 50], 400, cards=400)
    assert run.wip.sum(axis=1).max() == 400
    np.testing.assert_array_equal(
        run.wip, np.cumsum(run.released - run.completed - run.scrapped, 0)
    )
    # Litho has 5 machines, of which half a one is down, and scrap spares it later visits.
    days = [0.2 * (1 + 0.97 + 0.97**2), 0.14 * (1 + 0.98)]
    assert run.released[20:].mean(axis=0) @ days == pytest.approx(7 * 4.5, rel=0.025)
    yields = run.completed.sum(axis=0) / (run.completed + run.scrapped).sum(axis=0)
    assert yields == pytest.approx([0.97 * 0.97 * 0.96, 0.98 * 0.98 * 0.97], abs=0.01)


def test_a_light_line_keeps_littles_law_with_the_raw_process_time():
    days = 0.78 + 0.98 * (0.6 + 2.5 + 1.2)
    wip = weeks(shop.Line(plant.DEVICES, 1), [0, 5], 800).wip
    assert wip[5:, 1].mean() == pytest.approx(5 / 7 * days, rel=0.04)


def test_a_seed_gives_the_same_lots_whenever_they_are_released():
    def scrapped(schedule):
        line = shop.Line(plant.CHIPS, 3)
        return sum(line.run_week([lots, 0]).scrapped[0] for lots in [*schedule, *[0] * 30])

    assert scrapped([20] * 30) == scrapped([60] * 10) == scrapped([5, 35] * 15)


def test_no_device_starts_without_its_chips_and_a_closed_fab_stands_still():
    works = shop.Shop(0)
    works.chips = [5, 2]
    rows = [works.run_week([20, 5, 30, 30], fab_is_open=week != 4) for week in range(8)]
    released, completed = (np.cumsum([row[k] for row in rows], axis=0) for k in (0, 1))
    stock = [5, 2] + completed[:, :2] - released[:, 2:] @ [[1, 0], [1, 1]]
    assert stock.min() == 0 and stock[-1].tolist() == works.chips and released[-1, 2:].min() > 10
    assert not rows[4].completed[:2].any() and (rows[4].wip[:2] == rows[3].wip[:2]).all()


@pytest.mark.parametrize("case", cases.CASES, ids=str)
def test_each_demand_has_its_stated_load(case):
    scored = slice(cases.RUN_IN_WEEKS, cases.RUN_IN_WEEKS + cases.SCORED_WEEKS)
    use = plant.utilisation(plant.releases_for(case.forecast()[scored]), plant.CHIPS)
    assert use.sum() / cases.FAB_IS_OPEN[scored].sum() == pytest.approx(case.load)


def test_the_study_scores_on_seeds_that_tuning_never_sees():
    for size in SIZES.values():
        assert set(size.seeds).isdisjoint([*size.first_tuning_seeds, *size.tuning_seeds])


def test_mrp_nets_level_by_level_and_provides_for_a_closed_week():
    log = cases.Log(*np.array([100.0, 64, 36, 0])[:, None, None] * np.ones((1, 4)), None)
    forecast = np.tile([10.0, 0], (8, 1))
    view = loop.View(np.array([20, 0, 5, 0]), np.array([3, 0, 2, 0]), [], forecast, OPEN)
    decide = Netting(log, 2, 0.5, 0, 0).start()

    def sensors(weeks):
        return (10 * (weeks + 0.5) - 2 - 0.8 * 5) / 0.64

    for fab_is_open, covered in ((OPEN, 3), (np.arange(len(OPEN)) != 2, 4)):
        lots = decide(view._replace(fab_is_open=fab_is_open)).lots
        chips = (sensors(covered) - 3 - 0.8 * 20) / 0.64
        assert lots == pytest.approx([chips, 0, sensors(1), 0], abs=1e-3)


def test_a_clearing_function_is_recovered_from_a_log_that_obeys_it():
    releases = np.repeat(np.random.default_rng(0).uniform(5, 30, 60), 3)
    wip, left = np.zeros((2, len(releases)))
    for t in range(1, len(releases)):
        left[t] = min(0.6 * wip[t - 1], 20)  # a delay of one week
        wip[t] = wip[t - 1] + releases[t] - left[t]
    fitted = clearing.fit(releases, left, wip, 1.0)
    np.testing.assert_allclose(fitted(np.array([10.0, 25, 60])), [6, 15, 20], rtol=0.03)


def test_tuning_follows_a_valley_to_its_floor():
    dials = {"x": Dial(range(9), 0), "y": Dial(range(9), 8)}
    best, tried = tune(dials, lambda s: (s["x"] - 6) ** 2 + 0.4 * (s["y"] - s["x"] + 3) ** 2)
    assert best == {"x": 6, "y": 3}
    assert tried < 30


def test_the_paired_interval_covers_the_true_difference_nineteen_times_in_twenty():
    random, covered = np.random.default_rng(0), []
    for _ in range(400):
        luck = random.normal(0, 10, 30)
        mean, margin = relative_difference(40 + luck + random.normal(0, 4, 30), 50 + luck)
        covered.append(abs(mean + 0.2) <= margin)
    assert 0.92 <= np.mean(covered) <= 0.98


def rough_fit(line, lead_time, capacity):
    """Calibration has its own tests, and would take minutes here."""
    own, speed = plant.LINES[line], diffsplit.QueueSpeed(1 / lead_time, capacity, 2)
    losses = (diffsplit.YieldLoss(line_yield=y) for y in plant.YIELDS[own])
    products = {
        k: diffsplit.Product(loss=x) for k, x in zip(plant.PRODUCTS[own], losses, strict=True)
    }
    errors = dict.fromkeys(products, control.OutputError(4, 20, 7))
    factory = diffsplit.Plant(diffsplit.Factory(speed, local_share=1), products)
    return SimpleNamespace(factory=factory, output_error=errors)


def test_a_small_study_keeps_every_policy_near_the_demand(log, tmp_path, monkeypatch):
    for name in ("optimize", "replan"):  # each grid of a check would have to be compiled
        rough = functools.partial(getattr(control, name), verify=False, tolerance=0.02)
        monkeypatch.setattr(control, name, rough)
    # Over the usual look-ahead, a promise needs nothing more compiled.
    promise = study.promise
    monkeypatch.setattr(
        study, "promise", lambda *x: promise(*x[:2], x[2]._replace(weeks=cases.LOOKAHEAD))
    )
    planner = Planner({"fab": rough_fit("fab", 9, 9), "assembly": rough_fit("assembly", 4, 8)}, log)
    untuned = {
        name: Contender(build, {key: Dial([dial.start], dial.start) for key, dial in dials.items()})
        for name, (build, dials, _) in rivals(log).items()
    }
    case, size = cases.CASES[1], Size(range(9, 10), range(9, 10), seeds=range(1, 3), weeks=2)
    result = compare(planner, untuned, case, size._replace(continuations=2))
    assert result.statuses == {"ok": 2 * (cases.RUN_IN_WEEKS + 2)}
    assert all(score.runs.fill_rate > 0.8 for score in result.scores.values())
    assert "±" in present({case: result}, tmp_path)
    with open(tmp_path / "runs.csv", encoding="utf-8") as file:
        assert {row["policy"] for row in csv.DictReader(file)} == {"diffsplit", *untuned}
    assert (tmp_path / "proof.png").exists()
