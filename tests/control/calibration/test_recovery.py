"""Known factories, found again from their logs."""

import numpy as np
import pytest

import diffsplit
from diffsplit import control, reference
from experiments.calibration_coverage import disturbed


@pytest.fixture(scope="module")
def paper_fit(paper_log):
    releases, completions, wip, scrap = paper_log
    return control.calibrate(releases, completions, 0.25, wip=wip, scrap=scrap)


def test_a_noisy_log_gives_back_the_law_and_the_loss(paper_fit):
    truth = {"factory.speed.v0": 1, "factory.speed.max_load": 10, "yield_loss.rate": 0.05}
    assert paper_fit.status == "ok"
    assert paper_fit.law == "linear law of total WIP"
    assert paper_fit.estimates.keys() == {*truth, "initial_wip", "cycle_time"}
    for key, value in truth.items():
        estimate = paper_fit.estimates[key]
        assert estimate.value == pytest.approx(value, rel=0.04)
        assert estimate.identified and estimate.low < value < estimate.high


def test_the_error_is_the_noise_and_beats_a_fixed_lead_time(paper_fit, paper_log):
    noise = 0.02 * np.sqrt(np.mean(paper_log.wip**2))
    assert paper_fit.errors["wip"].held_out == pytest.approx(noise, rel=0.3)
    assert paper_fit.fixed_lead_time_errors["wip"].held_out > 3 * noise


def test_the_factory_goes_on_from_the_end_of_the_log(paper_fit, paper_log, paper_factory):
    later = np.full(12, 0.3)
    truth = reference.simulate(
        paper_factory, np.append(paper_log.releases, later), 0.25, tolerance=1e-5
    )
    onward = reference.simulate(paper_fit.factory, later, 0.25, tolerance=1e-5)
    assert onward.initial_wip == pytest.approx(paper_log.wip[-1])
    assert onward.output == pytest.approx(truth.output[96:], rel=0.05)
    replay = reference.simulate(
        paper_fit.factory_at_start, paper_log.releases, 0.25, tolerance=1e-5
    )
    assert paper_fit.run.wip == pytest.approx(replay.wip, rel=5e-3)


def test_an_exact_log_in_any_units_leaves_no_trace_of_the_coarse_grid(synthetic):
    v0, capacity = 2e-4, 3e3
    speed = diffsplit.QueueSpeed(v0, capacity, 2.0)
    factory = diffsplit.Factory(speed, diffsplit.YieldLoss(line_yield=0.9), 0.0)
    log = synthetic(factory, capacity * np.array([0.6, 0.3, 0.9, 0.85, 0.2, 0.7]), 1400.0)
    fit = control.calibrate(log.releases, log.completions, 1400.0, wip=log.wip)  # scrap unlogged
    found = fit.factory
    assert [found.speed.v0, found.speed.capacity] == pytest.approx([v0, capacity], rel=0.003)
    assert found.speed.sharpness == pytest.approx(2, rel=0.01)
    assert found.loss.line_yield == pytest.approx(0.9, abs=5e-4)
    assert found.loss.rate is None and found.local_share is None
    assert fit.balance.state == "unlogged_scrap"


def test_releases_and_completions_alone_are_enough(paper_log):
    fit = control.calibrate(paper_log.releases, paper_log.completions, 0.25, law="linear")
    assert fit.factory.speed.v0 == pytest.approx(1, rel=0.05)
    assert fit.factory.speed.max_load == pytest.approx(10, rel=0.1)
    assert fit.initial_wip == pytest.approx(2.8, rel=0.15)
    errors = fit.errors["lead_time_output"]
    assert errors.held_out < 1.5 * errors.fitted  # the true law has nothing to overfit
    assert any("No WIP is logged" in warning for warning in fit.warnings)


def test_a_steady_log_gives_the_cycle_time_but_not_the_capacity():
    flow, wip = np.full(96, 50.0), np.full(96, 250.0)
    fit = control.calibrate(flow, flow, wip=wip, law="queue")
    assert fit.estimates["cycle_time"].value == pytest.approx(5, rel=1e-3)  # Little's law
    assert fit.estimates["cycle_time"].identified
    assert not fit.estimates["factory.speed.capacity"].identified
    assert any("Not identified" in warning and "capacity" in warning for warning in fit.warnings)


def test_a_log_that_suits_both_laws_claims_no_peak_of_throughput():
    """On this noise the linear law fits a hair better, with a peak at 0.6 of the true capacity."""
    line = diffsplit.Factory(
        diffsplit.QueueSpeed(0.4, 100), diffsplit.YieldLoss(line_yield=0.9), 230
    )
    releases = np.repeat([50.0, 42, 55, 46, 40, 53, 56, 44], 12)
    run = reference.simulate(line, releases, 1.0)
    completions, wip, scrap = disturbed(run, np.random.default_rng(4))
    fit = control.calibrate(releases, completions, wip=wip, scrap=scrap)
    assert fit.law == "queue law of total WIP"
    capacity = fit.estimates["factory.speed.capacity"]
    assert not capacity.identified and capacity.low < 100 < capacity.high
    assert any("cannot tell the linear law" in warning for warning in fit.warnings)


def test_the_wafer_fab_is_followed_within_110_lots(shared):
    path = shared / "data/logs/smt2020_hvlm.csv"
    releases, completions, wip = np.loadtxt(path, delimiter=",", skiprows=1).T[1:]
    fit = control.calibrate(releases, completions, wip=wip)
    run = diffsplit.simulate(fit.factory_at_start, releases, 1.0)
    assert fit.status == "ok" and fit.initial_wip == 2244
    assert np.sqrt(np.mean((run.wip - wip)[56:] ** 2)) <= 110
    assert fit.errors["wip"].last_part <= 140
    assert fit.errors["wip"].held_out < 0.7 * fit.fixed_lead_time_errors["wip"].held_out


def test_the_capacity_of_a_line_that_closes_is_within_its_interval(shared):
    """Its bottleneck passes 100 a working day, by the README beside the log."""
    path = shared / "faults/closed_days_log.csv"
    releases, completions, scrap, wip = np.genfromtxt(path, delimiter=",", skip_header=1).T[1:]
    fit = control.calibrate(releases, completions, wip=wip, scrap=scrap, law="queue")
    capacity = fit.estimates["factory.speed.capacity"]
    assert capacity.lower_bound_only and releases[releases > 0].mean() < capacity.low < 100
    assert fit.run.wip[201:217] == pytest.approx(fit.run.wip[200])  # the shutdown
