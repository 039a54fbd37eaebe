"""The scheme against the solution along characteristics, and its order of accuracy."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diffsplit
from diffsplit import Factory, Grid, LinearSpeed, QueueSpeed, TableSpeed, YieldLoss, reference

SPEEDS = {
    "linear": LinearSpeed(1.0, 10.0),
    "queue": QueueSpeed(1.0, 3.0, 1.7),
    "table": TableSpeed([1.0, 2.0, 4.0], [1.0, 1.2, 1.9]),
}
RATES = [[0.0, 0.0], [0.41, 0.2], [0.9, 0.05]]
STEPS = [[0.313, 0.9], [0.75, 0.95]]
LOSSES = {  # all of one shape, so that they share compiled code
    "none": YieldLoss(np.multiply(RATES, [1, 0]), 1.0, [[0.3, 1.0], [0.7, 1.0]]),
    "rate": YieldLoss(RATES, 1.0, [[0.3, 1.0], [0.7, 1.0]]),
    "line yield": YieldLoss(np.multiply(RATES, [1, 0]), 0.8, [[0.3, 1.0], [0.7, 1.0]]),
    "steps": YieldLoss(np.multiply(RATES, [1, 0]), 1.0, STEPS),
    "end steps": YieldLoss(np.multiply(RATES, [1, 0]), 1.0, [[1.0, 0.9], [0.0, 0.8]]),
    "all": YieldLoss(RATES, 0.8, STEPS),
}
PERIODS = np.array([0.5, 0.4, 0.6, 0.5, 0.3, 0.6, 0.5, 0.55])
RELEASES = np.array([2.0, 1.2, 2.3, 0.0, 1.9, 1.5, 2.2, 1.0]) * PERIODS
STAGES = np.array([0.9, 0.3, 1.0])


def assert_mass_balance(run):
    change = np.diff(run.wip, prepend=run.initial_wip)
    assert_allclose(run.releases - run.output - run.loss, change, atol=1e-12 * np.max(run.wip))


def assert_agree(run, exact, tolerance):
    for name in ("releases", "output", "loss", "wip", "initial_wip"):
        assert_allclose(getattr(run, name), getattr(exact, name), atol=tolerance, err_msg=name)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("speed", SPEEDS)
def test_every_law_and_loss(speed, loss):
    factory = Factory(SPEEDS[speed], LOSSES[loss], STAGES)
    run = diffsplit.simulate(factory, RELEASES, PERIODS, Grid(400))
    exact = reference.simulate(factory, RELEASES, PERIODS)
    assert_agree(run, exact, 2e-3)
    assert_allclose(np.max(run.step_wip), exact.peak_wip.max(), atol=5e-3)
    assert_mass_balance(run)
    assert np.min(run.density) >= 0


def test_an_empty_line_fills_and_drains():
    factory = Factory(SPEEDS["linear"], LOSSES["all"], 0 * STAGES)
    releases = RELEASES * (np.arange(8) == 1)
    run = diffsplit.simulate(factory, releases, PERIODS, Grid(400))
    exact = reference.simulate(factory, releases, PERIODS)
    assert_agree(run, exact, 1e-3)
    assert_allclose([exact.wip[0], exact.wip[-1], exact.output[1]], 0, atol=1e-12)


def test_a_jam_that_losses_clear():
    factory = Factory(SPEEDS["linear"], YieldLoss(np.add(RATES, [0, 0.4]), 0.8, STEPS), STAGES)
    releases = np.array([7.0, 6.0, 0, 0, 0, 0, 0, 0])
    with pytest.warns(RuntimeWarning, match="jammed"):
        run = diffsplit.simulate(factory, releases, PERIODS, Grid(400))
    exact = reference.simulate(factory, releases, PERIODS)
    assert exact.jammed and run.status == diffsplit.Status.JAMMED
    assert exact.wip[-1] < 1
    assert_agree(run, exact, 0.02)
    assert_mass_balance(run)


def test_the_users_own_functions():
    factory = Factory(
        speed=lambda load: jnp.exp(-load / 8),
        loss=YieldLoss(0.02, 0.9, function=lambda x, t, u: 0.03 * u**2 * (1 + jnp.sin(3 * x + t))),
        initial_wip=lambda x: np.where(x < 0.37, 2.0, 2 + x),
    )
    arguments = (factory, lambda t: 2 + 0.4 * jnp.sin(t), PERIODS[:4])
    run = diffsplit.simulate(*arguments, Grid(200), start=1.0)
    assert_agree(run, reference.simulate(*arguments, start=1.0), 5e-4)
    assert_mass_balance(run)


@pytest.mark.parametrize(("quantity", "time"), [(1e-4, 1.0), (1e7, 1.0), (1e7, 1e3), (1.0, 1e-3)])
def test_units_do_not_matter(quantity, time):
    def runs(quantity, time):
        loss = YieldLoss(np.divide(RATES, [1, time]), 0.8, STEPS)
        factory = Factory(QueueSpeed(1 / time, 3 * quantity / time, 1.7), loss, STAGES * quantity)
        arguments = (factory, RELEASES * quantity, PERIODS * time)
        return diffsplit.simulate(*arguments, Grid(400)), reference.simulate(*arguments)

    for scaled, plain in zip(runs(quantity, time), runs(1.0, 1.0), strict=True):
        assert_allclose(scaled.output / quantity, plain.output, atol=1e-10)
        assert_allclose(scaled.wip / quantity, plain.wip, atol=1e-10)


def test_the_reference_meets_its_tolerance():
    arguments = (Factory(SPEEDS["table"], LOSSES["all"], STAGES), RELEASES, PERIODS)
    tight = reference.simulate(*arguments, tolerance=1e-10)
    assert_agree(reference.simulate(*arguments), tight, 1e-7)
    assert_agree(reference.simulate(*arguments, tolerance=1e-5), tight, 1e-4)


def test_order_two_has_under_a_third_of_the_error_in_output():
    factory = Factory(SPEEDS["linear"], YieldLoss(0.03), 2.8)
    releases = 1 + 0.175 * np.sin(2 * np.pi * (np.arange(24) + 0.5) / 18)
    exact = reference.simulate(factory, releases, 0.5).output
    first, second = (
        np.abs(diffsplit.simulate(factory, releases, 0.5, Grid(200, order=order)).output - exact)
        for order in (1, 2)
    )
    assert second.max() < first.max() / 3
    assert second.mean() < first.mean() / 3


def surge(t):
    """It starts from an empty line so gently that the solution stays smooth."""
    return 2.0 * jnp.sin(np.pi * t / 3) ** 4


@functools.cache
def smooth_density():
    run = reference.simulate(Factory(SPEEDS["linear"], YieldLoss(0.3, 0.8)), surge, 2.0)
    return diffsplit.cell_averages(lambda x: run.density_at(2.0, x), 400)


def coarsened(density, cells):
    return np.reshape(density, (cells, -1)).mean(axis=1)


@pytest.mark.parametrize("order", [1, 2])
def test_observed_order(order):
    factory = Factory(SPEEDS["linear"], YieldLoss(0.3, 0.8))
    errors = []
    for cells in (100, 200):
        run = diffsplit.simulate(factory, surge, 2.0, Grid(cells, order=order, steps=3 * cells))
        errors.append(np.abs(run.density[-1] - coarsened(smooth_density(), cells)).mean())
        assert_mass_balance(run)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, rel=0.1)


@pytest.mark.parametrize(("speed", "order"), [("queue", 1), ("queue", 2), ("linear", 2)])
def test_observed_order_with_a_local_share(speed, order):
    factory = Factory(SPEEDS[speed], YieldLoss(0.3, 0.8), local_share=0.4)
    runs = [
        diffsplit.simulate(factory, surge, 2.0, Grid(cells, order=order, steps=4 * cells))
        for cells in (100, 200, 400)
    ]
    coarse, middle, fine = (run.density[-1] for run in runs)
    ratio = np.abs(coarse - coarsened(middle, 100)).mean()
    ratio /= np.abs(middle - coarsened(fine, 200)).mean()
    assert np.log2(ratio) == pytest.approx(order, rel=0.1)
    assert_mass_balance(runs[-1])


def test_a_purely_local_speed_gives_the_traffic_fan():
    # With f = u (1 − u/10), raising the influx from f(1) to f(4) opens a fan with f'(u) = x/t.
    factory = Factory(SPEEDS["linear"], None, 1.0, local_share=1.0)
    run = diffsplit.simulate(factory, [2.4], 1.0, Grid(400))
    fan = np.clip(5 * (1 - diffsplit.cell_centres(400)), 1, 4)
    assert np.abs(run.density[-1] - fan).mean() < 3 / 400  # the jump, over one cell
