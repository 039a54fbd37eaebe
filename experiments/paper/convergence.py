"""Observed L¹ orders, against exact solutions."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np

import diffsplit
from diffsplit import diagnostics, reference

from .manufacturing import SPEED
from .output import Row, Tables
from .problems import DISCONTINUOUS, SMOOTH, TIME, Problem


def row(name: str, order: int, study: diagnostics.Convergence) -> Row:
    errors = {f"{n} cells": f"{e:.2e}" for n, e in zip(study.cells, study.errors, strict=True)}
    return {"Problem": name, "Scheme": order, **errors, "Observed order": f"{study.order:.2f}"}


def general(problems: list[tuple[str, Problem]], cells: tuple[int, ...]) -> list[Row]:
    rows = []
    for name, (equation, initial, exact) in problems:
        for order in (1, 2):
            grid = diffsplit.Grid(order=order)
            study = diagnostics.convergence_study(
                equation, initial, TIME, exact, cells=cells, grid=grid
            )
            rows.append(row(name, order, study))
    return rows


def factory(cells: tuple[int, ...]) -> list[Row]:
    """An empty line takes a surge, which starts so gently that the density stays smooth."""
    line = diffsplit.Factory(SPEED, diffsplit.YieldLoss(rate=0.3, line_yield=0.8))
    arguments = (line, lambda t: 2 * jnp.sin(np.pi * t / 3) ** 4, 2.0)
    exact = reference.simulate(*arguments)
    targets = [diffsplit.cell_averages(lambda x: exact.density_at(2.0, x), n) for n in cells]
    rows = []
    for order in (1, 2):
        runs = (diffsplit.simulate(*arguments, diffsplit.Grid(n, order=order)) for n in cells)
        errors = [np.abs(run.density[-1] - u).mean() for run, u in zip(runs, targets, strict=True)]
        rows.append(row("factory, surge", order, diagnostics.Convergence(cells, np.array(errors))))
    return rows


def run(out: Path, small: bool) -> Tables:
    cells, cases = ((40, 80), slice(1)) if small else ((100, 200, 400), slice(None))
    return {
        "L¹ errors, smooth": general(list(SMOOTH.items())[cases], cells) + factory(cells),
        "L¹ errors, discontinuous": general(list(DISCONTINUOUS.items())[cases], cells),
    }
