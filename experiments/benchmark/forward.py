"""A forward run of `season` to equal accuracy, beside the paper's scheme in NumPy and Numba."""

import functools
import math
from collections.abc import Iterator

import numpy as np

import diffsplit

from ..cases import INITIAL_WIP, MAX_LOAD, PERIOD, RATE, V0, season
from .timing import FASTER, Row, best_times, seconds


def numpy_output(releases: np.ndarray, cells: int, steps: int) -> np.ndarray:
    dt, u, output = PERIOD / steps, np.full(cells, INITIAL_WIP), np.zeros(len(releases))
    flux = np.empty(cells + 1)
    for k, release in enumerate(releases):
        flux[0] = release / PERIOD * dt * cells
        for _ in range(steps):
            u *= 1 / (1 + dt * RATE)
            courant = V0 * max(1 - u.sum() / cells / MAX_LOAD, 0) * dt * cells
            np.multiply(u, courant, out=flux[1:])
            u += flux[:-1] - flux[1:]
            output[k] += flux[-1] / cells
    return output


def looped_output(releases: np.ndarray, cells: int, steps: int) -> np.ndarray:
    """For Numba: one fused pass over the cells in each step."""
    dt, output = PERIOD / steps, np.zeros(len(releases))
    keep, u, after = 1 / (1 + dt * RATE), np.full(cells, INITIAL_WIP), np.empty(cells)
    total = u.sum()
    for k in range(len(releases)):
        for _ in range(steps):
            speed = V0 * max(1 - keep * total / cells / MAX_LOAD, 0)
            move = keep * speed * dt * cells
            total = after[0] = (keep - move) * u[0] + releases[k] / PERIOD * dt * cells
            for j in range(cells - 1):
                value = (keep - move) * u[j + 1] + move * u[j]
                after[j + 1] = value
                total += value
            output[k] += move * u[-1] / cells
            u, after = after, u
    return output


def equal_accuracy() -> Iterator[Row]:
    import numba

    problem = season()
    releases = 1.04 * problem.demand
    exact = diffsplit.reference.simulate(problem.factory, releases, PERIOD).output
    numba_output = numba.njit(looped_output, fastmath=True)

    def ours(grid: diffsplit.Grid | None = None) -> np.ndarray:
        return diffsplit.simulate(problem.factory, releases, PERIOD, grid).output

    def steps(cells: int) -> int:
        return math.ceil(V0 * PERIOD * cells / 0.9)

    def error(output: np.ndarray) -> float:
        return float(np.abs(output - exact).mean())

    # The peers get the coarsest grid that is as accurate as our default, less one notch.
    cells, ours_error = 50, error(ours())
    while error(numba_output(releases, finer := int(cells * 1.1), steps(finer))) > ours_error:
        cells = finer
    same = functools.partial(ours, diffsplit.Grid(cells, order=1, steps=steps(cells)))
    for name, peer in (("NumPy", numpy_output), ("Numba", numba_output)):
        theirs = functools.partial(peer, releases, cells, steps(cells))
        np.testing.assert_allclose(theirs(), same(), rtol=1e-9)
        mine, alike, other = best_times(ours, same, theirs)
        work = f"forward run, mean output error {ours_error:.1e}"
        beside = f"{name}, order 1, {cells} cells"
        yield Row(work, beside, seconds(mine), seconds(other), other / mine, FASTER, at_least=1)
        work = f"forward run, order 1, {cells} cells"
        yield Row(work, beside, seconds(alike), seconds(other), alike / other)
