"""LeVeque and Yee's problem: u_t + u_x = −μ u (u − 1)(u − ½), with a step at x = 0.3.

The source vanishes on both sides of the step, so the front is at 0.6 at t = 0.3 for every μ.
"""

from pathlib import Path

import equinox as eqx
import numpy as np
from jaxtyping import Array

import diffsplit

from .output import EXACT, Tables, figure

CASES = [  # μ, cells, steps
    (10, 50, 20),
    (100, 50, 20),
    (1000, 50, 20),
    (1000, 50, 100),
    (1000, 400, 160),
    (1000, 3200, 1280),
]


class Reaction(diffsplit.AbstractSource):
    stiffness: Array = eqx.field(converter=np.asarray)

    def __call__(self, x: Array, t: Array, u: Array) -> Array:
        return -self.stiffness * u * (u - 1) * (u - 0.5)


def run(out: Path, small: bool) -> Tables:
    rows = []
    with figure(out / "stiff.png", 2, 3, sharex=True, sharey=True) as panels:
        for axes, (mu, cells, steps) in zip(
            panels.flat, CASES[: 3 if small else None], strict=False
        ):
            equation = diffsplit.BalanceLaw(diffsplit.LinearAdvection(1.0), Reaction(float(mu)))
            row = {
                "μ": mu,
                "Cells": cells,
                "μΔx": f"{mu / cells:.3g}",
                "μΔt": f"{0.3 * mu / steps:.3g}",
            }
            for order in (1, 2):
                grid = diffsplit.Grid(cells, order=order, steps=steps)
                solution = diffsplit.solve(
                    equation, lambda x: 1.0 * (x < 0.3), 0.3, grid, throw=False
                )
                status = diffsplit.Status(int(solution.status)).name
                u = np.asarray(solution.u[-1])
                row[f"Front, order {order}"] = f"{u.mean():.3f}" if solution.ok else status
                label = f"order {order}" + ("" if solution.ok else ": refused")
                axes.plot(solution.x, u if solution.ok else np.nan * u, label=label)
            axes.plot([0, 0.6, 0.6, 1], [1, 1, 0, 0], **EXACT, label="exact")
            axes.set_title(f"μ = {mu}, {cells} cells, {steps} steps", fontsize="medium")
            axes.legend(fontsize="small")
            rows.append(row)
        axes.figure.supxlabel("x", fontsize="medium")
        axes.figure.supylabel("u at t = 0.3", fontsize="medium")
    return {"The stiff front, whose true position is 0.6": rows}
