"""What is there for speed alone must change no result."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffsplit as ds
from diffsplit.factory.groups import factory_equation
from diffsplit.tuning.dispatch import Compiled
from diffsplit.tuning.fusion import stored
from diffsplit.tuning.logarithm import logarithm


@pytest.mark.parametrize("ways", [{}, {"forwards": False}, {"backwards": False}])
def test_storing_an_array_changes_no_value_or_derivative(ways):
    def cubes(x):
        return (stored(x * x, **ways) * x).sum()

    @jax.jit
    @jax.vmap
    def derivatives(x):
        return cubes(x), jax.grad(cubes)(x), jax.jacfwd(cubes)(x), jax.hessian(cubes)(x)

    x = np.arange(6.0).reshape(2, 3) - 2
    value, reverse, forward, second = derivatives(x)
    np.testing.assert_allclose(value, (x**3).sum(axis=1))
    np.testing.assert_allclose([reverse, forward], [3 * x**2] * 2)
    np.testing.assert_allclose(second, 6 * x[:, None] * np.eye(3))
    assert derivatives(x[:0])[1].shape == (0, 3)


@pytest.mark.parametrize(("kind", "decades"), [(np.float64, 307), (np.float32, 37)])
def test_the_vectorised_logarithm_is_right_to_rounding(kind, decades):
    seams = np.array([0.5, 0.5**0.5, 1, 2**0.5, 2])[:, None] * (1 + 1e-15 * np.arange(-9, 10))
    x = np.r_[np.logspace(-decades, decades, 999), np.linspace(0.5, 2, 999), seams.ravel()]
    found = jax.jit(logarithm)(x.astype(kind))
    assert found.dtype == kind
    np.testing.assert_allclose(found, np.log(x.astype(kind)), rtol=4 * np.finfo(kind).eps)


@pytest.mark.parametrize("capacity", [np.nan, -80.0])
def test_a_fitted_law_fails_on_a_capacity_that_jit_hides_from_the_checks(capacity):
    def run(capacity):
        line = ds.Factory(ds.QueueSpeed(0.1, capacity, 1.5), initial_wip=100.0)
        return ds.simulate(line, np.full(3, 300.0), 7.0, ds.Grid(10, steps=10), throw=False).status

    assert jax.jit(run)(capacity) == ds.Status.NOT_FINITE


def test_only_a_new_shape_or_static_value_is_traced_again():
    traced = []

    @Compiled
    def scaled(numbers, factor):
        traced.append(repr(factor))
        return numbers["x"] * factor

    for x, factor in [(1.0, 1), (2.0, 1), (3.0, 1.0), (4.0, True), (5.0, 2), ([6.0, 7.0], 2)]:
        np.testing.assert_array_equal(scaled({"x": np.array(x)}, factor), np.multiply(x, factor))
    assert traced == ["1", "1.0", "True", "2", "2"]


@pytest.mark.parametrize("good_runs", [0, 2])
def test_a_users_own_runtime_check_raises_equinoxs_error(good_runs):
    def influx(t):
        return eqx.error_if(t, t > 1, "past my data")

    factory, grid = ds.Factory(ds.LinearSpeed(1, 10)), ds.Grid(4, steps=10, order=1)
    for _ in range(good_runs):  # JAX reports a failure differently once a call has succeeded
        ds.simulate(factory, influx, 0.5, grid)
    with pytest.raises(eqx.EquinoxRuntimeError, match="past my data"):
        ds.simulate(factory, influx, 2.0, grid)


@pytest.mark.parametrize("loss", [ds.YieldLoss(), ds.YieldLoss(line_yield=0.8, steps=[[0.4, 0.7]])])
def test_the_speed_after_a_move_is_that_of_the_moved_state(loss):
    factory = ds.Factory(ds.LinearSpeed(1, 10), loss)
    law = factory_equation(factory, jnp.zeros_like, 7)[0].law
    u, fluxes = np.random.default_rng(0).uniform(1, 3, (2, 8))
    moved = law.frozen(u[1:] - 0.3 * np.diff(fluxes))
    arguments = u[1:], 0.3, fluxes[0], fluxes[1:]
    for shortcut in (
        law.frozen_after(*arguments),
        ds.AbstractNonlocalLaw.frozen_after(law, *arguments),
    ):
        assert shortcut.speed == pytest.approx(moved.speed, rel=1e-14)
