"""Each way in which a run can fail is named, and its remedy works."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffsplit
from diffsplit import Factory, Grid, LinearSpeed, SolveError, Status, YieldLoss

PAPER = Factory(LinearSpeed(1.0, 10.0), YieldLoss(0.03), 2.8)
RELEASES = np.ones(4)
GRID = Grid(20, order=1, steps=12)


def failure(factory, releases, period, grid, remedy):
    with pytest.raises(SolveError, match=remedy) as caught:
        diffsplit.simulate(factory, releases, period, grid)
    return caught.value.status


def test_a_broken_cfl_condition():
    assert failure(PAPER, RELEASES, 1.0, GRID, "raise its `steps`") == Status.CFL_BROKEN
    assert diffsplit.simulate(PAPER, RELEASES, 0.5, GRID).ok  # twice the steps for the time


def test_a_jam_warns_and_keeps_its_numbers():
    with pytest.warns(RuntimeWarning, match="Release less"):
        run = diffsplit.simulate(PAPER, 4 * RELEASES, 0.5, GRID)
    assert run.status == Status.JAMMED
    assert run.output[-1] == 0 and run.wip[-1] > 10
    assert diffsplit.simulate(PAPER, RELEASES, 0.5, GRID).ok


def test_an_unconverged_source_step():
    # Around a density of 2.8 this gains faster than 1/Δt, so the step has three roots.
    factory = Factory(PAPER.speed, lambda x, t, u: 20 * (u - 1) * (u - 2.8) * (u - 4.6), 2.8)
    status = failure(factory, RELEASES, 0.5, GRID, "more `cells`")
    assert status == Status.SOURCE_UNCONVERGED
    assert diffsplit.simulate(factory, RELEASES, 0.5, Grid(20, order=1, steps=96)).ok


def test_a_state_that_is_not_finite():
    factory = Factory(PAPER.speed, lambda x, t, u: jnp.sqrt(1 - t) * u, 2.8)
    assert failure(factory, RELEASES, 0.5, GRID, "function of your own") == Status.NOT_FINITE
    assert diffsplit.simulate(factory, RELEASES / 4, 0.125, GRID).ok


def test_a_speed_that_turns_negative():
    factory = Factory(lambda load: 1 - load / 10, None, 2.8)
    assert failure(factory, 4 * RELEASES, 0.5, GRID, "non-negative") == Status.NOT_MONOTONE


def test_under_jit_and_vmap_a_failure_gives_nan_and_its_status():
    def run(period):
        result = diffsplit.simulate(PAPER, RELEASES, period, GRID)
        return result.output.sum(), result.status

    (total, status), slope = jax.jit(jax.vmap(jax.value_and_grad(run, has_aux=True)))(
        np.array([0.5, 1.0])
    )
    assert status.tolist() == [Status.OK, Status.CFL_BROKEN]
    assert np.isnan(total).tolist() == np.isnan(slope).tolist() == [False, True]


def test_a_hidden_speed_needs_a_resolved_grid():
    def output(v0):
        return diffsplit.simulate(Factory(LinearSpeed(v0, 10.0)), RELEASES, 0.5).output

    with pytest.raises(ValueError, match="resolve_grid"):
        jax.jit(output)(1.0)


def test_releases_that_a_congested_first_stage_cannot_take_are_a_jam():
    """Its flux peaks below 2.5/0.7, so a rate of 6 piles up there while the line is still light."""
    factory = diffsplit.Factory(diffsplit.LinearSpeed(1, 10), local_share=0.7)
    with pytest.warns(RuntimeWarning, match="jammed"):
        run = diffsplit.simulate(factory, np.full(3, 3.0), 0.5)
    assert run.status == diffsplit.Status.JAMMED
    assert run.wip[-1] < 10
