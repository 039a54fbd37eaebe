"""Numbers and lists as a person would write them."""

from collections.abc import Sequence
from itertools import groupby

from ..figures import amount as amount
from ..figures import counted as counted
from ..figures import decimals as decimals
from ..figures import fixed as fixed
from .horizon import Horizon


def percent(share: float) -> str:
    """A share to a tenth of a percent, never rounded to all or nothing."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    return "over 99.9%" if 0.9995 <= share < 1 else f"{share:.1%}".replace(".0%", "%")


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def stretches(horizon: Horizon, periods: Sequence[int], most: int = 3) -> str:
    """Rising periods, counted from 1, as "periods 2–5 and 9", with their labels."""
    runs = [[k for _, k in run] for _, run in groupby(enumerate(periods), lambda p: p[1] - p[0])]
    if len(runs) > most * (1 if horizon.named else 2):
        first, last = horizon.name(periods[0]), horizon.name(periods[-1])
        return f"{counted(len(periods), 'period')}, from {first} to {last}"
    parts = []
    for ends in (sorted({run[0], run[-1]}) for run in runs):
        labels = " to ".join(horizon.labels[k - 1] for k in ends)
        parts.append("–".join(map(str, ends)) + f" ({labels})" * horizon.named)
    return f"period{'s' * (len(periods) > 1)} {listed(parts)}"
