"""Fit any schedule to the limits on releases, to lots, and to the stock of components."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from diffsplit.parameters import HostArray

from .constraints import ComponentStock, component_stock
from .limits import Envelope
from .objectives import Ledger
from .problem import Problem, host_score

_ROUNDING = 1e-9  # in typical quantities
_CARRYING_ROUNDS = 3  # for each level of the bill; after them what is held back is dropped
_MOST_ROUNDS = 60


def within_limits(
    bounds: Sequence[Envelope], releases: HostArray, *, in_lots: bool = True
) -> HostArray:
    """`Envelope.fit` for every product."""
    rows = zip(bounds, np.atleast_2d(releases), strict=True)
    return np.reshape([one.fit(row, in_lots=in_lots) for one, row in rows], releases.shape)


def backed_off(guess: HostArray, lowest: HostArray) -> Iterator[HostArray]:
    """`guess`, then schedules ever nearer the `lowest`: a jammed line has no gradient."""
    return (lowest + share * (guess - lowest) for share in (1, 0.9, 0.7, 0.4, 0.1, 0))


def feasible(
    problem: Problem,
    releases: HostArray,
    run: Callable[[HostArray], Ledger] | None = None,
    bounds: Sequence[Envelope] | None = None,
) -> HostArray:
    """A schedule close to `releases` that keeps the limits on releases and on components.

    A release that would take a component before it exists waits for it. Only a bill of materials
    costs any simulation. Where `min` or `frozen` ask for more than exists, they are kept.
    `run` and `bounds` stand in for the problem's own simulation and envelopes.
    """
    bounds = bounds or problem.envelopes()
    fitted = within_limits(bounds, np.asarray(releases, dtype=np.float64))
    if (stock := component_stock(problem)) is None:
        return fitted
    carrying = _CARRYING_ROUNDS * problem.factory.levels.max()
    for attempt in range(_MOST_ROUNDS):
        ledger = host_score(problem, fitted)[1] if run is None else run(fitted)
        if np.all(stock.shortage(ledger) <= _ROUNDING * stock.size):
            break
        held = _held_back(stock, ledger, bounds, attempt < carrying)
        if np.array_equal(held, fitted):
            break
        fitted = held
    return fitted


def after_waiting(problem: Problem, ledger: Ledger) -> HostArray:
    """The releases of a plant's ledger, delayed until its own outputs supply their components."""
    stock = component_stock(problem)
    assert stock is not None
    return _held_back(stock, ledger, problem.envelopes(), carry=True)


def _held_back(
    stock: ComponentStock, ledger: Ledger, bounds: Sequence[Envelope], carry: bool
) -> HostArray:
    """The ledger's releases, cut period by period to what its outputs supply."""
    lots = np.array([one.lot_size or 0.0 for one in bounds])
    wanted = np.asarray(ledger.releases)
    releases, waiting, inventory = wanted.copy(), np.zeros(len(wanted)), stock.opening[:, 0]
    made, sold = (np.asarray(part)[stock.products] for part in (ledger.output, ledger.demand))
    for k in range(wanted.shape[1]):
        high = [one.reachable(k, row)[1] for one, row in zip(bounds, releases, strict=True)]
        low = np.array([one.lower[k] for one in bounds])
        now = np.clip(wanted[:, k] + waiting, low, np.maximum(high, wanted[:, k]))
        # Customers who were already waiting may wait on, but what was shipped is gone.
        on_hand = np.maximum(inventory, 0) + made[:, k]
        for units, available in zip(stock.inputs, on_hand, strict=True):
            if (short := units @ now - available) > _ROUNDING * available:
                now = now - _cuts(short, units, now - low, lots)
        releases[:, k] = now
        waiting = (waiting + wanted[:, k] - now) * carry
        inventory = inventory + made[:, k] - sold[:, k] - stock.inputs @ now
    return np.array([one.under(row) for one, row in zip(bounds, releases, strict=True)])


def _cuts(short: float, units: HostArray, spare: HostArray, lots: HostArray) -> HostArray:
    """What each product gives up to free `short` of a component: all alike, in whole lots."""
    if not (takes := units @ spare) > 0:
        return 0 * spare
    # A cut also changes what a shared line finishes, so a bare one would leave a trace short.
    fair = np.where(units > 0, spare, 0) * min(1.01 * short / takes, 1)
    size = np.where(lots > 0, lots, 1)
    cuts: HostArray = np.where(lots > 0, np.floor(fair / size + _ROUNDING) * size, fair)
    for p in np.argsort((cuts - fair) / size):
        if units @ cuts < short and cuts[p] < fair[p]:
            cuts[p] += lots[p]
    return cuts
