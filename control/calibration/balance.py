"""Whether a log's books close, and so which of its series a fit can use."""

import dataclasses
from typing import Literal

import numpy as np

from diffsplit.parameters import HostArray

from .log import Log

_ROUNDING = 2e-3  # of a period's mean release
_NOTABLE_DRIFT = 0.005  # of all releases
_NOTABLE_JUMP = 0.05  # of the mean WIP
_BLOCKS = 8

BalanceState = Literal["closes", "unlogged_scrap", "noisy", "open", "unchecked"]


@dataclasses.dataclass(frozen=True)
class Balance:
    """The gaps in releases = completions + scrap + change in WIP.

    Attributes:
        state: "closes"; "unlogged_scrap" if no scrap is logged and material goes missing;
            "noisy" if the gaps cancel out, as errors of counting do; "open" if they add up or
            one stands out; "unchecked" if no WIP is logged.
        missing: The sum of the gaps: what was released and is not accounted for.
        missing_share: That as a share of the releases.
        largest_gap: The gap of greatest size.
        largest_gap_period: Its period, counted from 1.
    """

    state: BalanceState
    missing: float = 0.0
    missing_share: float = 0.0
    largest_gap: float = 0.0
    largest_gap_period: int | None = None


@dataclasses.dataclass(frozen=True)
class Evidence:
    """What a fit is held to.

    Attributes:
        series: Those of "wip", "output" and "loss" that each say something of their own.
        initial_wip: The WIP at the start, if the log fixes it.
        lossless: Whether the log shows that nothing is lost.
    """

    series: dict[str, HostArray]
    initial_wip: float | None
    lossless: bool


def _robust_spread(values: HostArray) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _drifts(gaps: HostArray, released: float) -> bool:
    """Whether the gaps add up to more than chance allows. Block sums let count errors cancel."""
    means = np.array([block.mean() for block in np.array_split(gaps, _BLOCKS)])
    chance = 3.5 * float(means.std(ddof=1)) / np.sqrt(_BLOCKS) * len(gaps)
    return bool(abs(gaps.sum()) > max(chance, _NOTABLE_DRIFT * released))


def audit(log: Log) -> tuple[Balance, Evidence]:
    """Check the balance, and choose the series to fit."""
    series = {"output": log.completions}
    if log.scrap is not None and log.scrap.any():
        series["loss"] = log.scrap
    no_scrap = log.scrap is not None and not log.scrap.any()
    if log.wip is None:
        return Balance("unchecked"), Evidence(series, log.initial_wip, no_scrap)

    series["wip"] = log.wip
    net = log.releases - log.completions - (0 if log.scrap is None else log.scrap)
    gaps = net[1:] - np.diff(log.wip)
    released, rounding = float(log.releases[1:].sum()), _ROUNDING * float(log.releases.mean())
    missing, worst = float(gaps.sum()), int(np.abs(gaps).argmax())
    drifts = _drifts(gaps, released)
    sizes = np.abs(gaps - np.median(gaps))
    jumps = sizes.max() > max(10 * _robust_spread(gaps), _NOTABLE_JUMP * log.wip.mean())
    lone = jumps and gaps[worst] > missing / 2  # a write-off is not the line's usual scrap

    state: BalanceState
    first_gap: float | None = None  # known only where the books are exact
    if np.abs(gaps).max() <= rounding and abs(missing) <= 1e-4 * released:
        state, first_gap = "closes", 0.0
    elif log.scrap is None and gaps.min() >= -rounding and missing > 1e-4 * released and not lone:
        state, first_gap = "unlogged_scrap", float(gaps.mean())
        series["loss"] = np.append(first_gap, gaps)
    elif log.scrap is None and drifts and missing > 0:
        state = "unlogged_scrap"
    else:
        state = "open" if drifts or jumps else "noisy"

    initial_wip = log.initial_wip
    if first_gap is not None:
        del series["output"]  # exact books make it the sum of the others
        if initial_wip is None:
            initial_wip = max(float(log.wip[0] - net[0]) + first_gap, 0.0)
    elif drifts:
        series.pop("loss", None)  # it contradicts the completions, and a plan must deliver those
    lossless = "loss" not in series and (state == "closes" or (no_scrap and not drifts))
    balance = Balance(
        state,
        missing,
        missing / released if released else 0.0,
        float(gaps[worst]),
        None if state == "closes" else worst + 2,
    )
    return balance, Evidence(series, initial_wip, lossless)
