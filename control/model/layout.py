"""A factory as the plant of one: its lines, its products' numbers and their yields, as arrays."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffsplit import Factory, Plant, QueueSpeed, SteadyState
from diffsplit.factory.speed import ANY_LOAD, AbstractSpeed
from diffsplit.factory.steady import Equilibria
from diffsplit.parameters import HostArray, as_parameter, namespace

HIGHEST_USE = 0.95  # share of capacity that stands in for a demand that cannot be kept up


class Layout(NamedTuple):
    """Each line, and for each product its line's index, its work and its pace."""

    lines: tuple[Factory, ...]
    line_of: NDArray[np.intp]
    work: Any
    pace: Any

    def by_line(self, weights: Any = 1.0) -> Any:
        """The lines × products matrix that sums each line's products, with these weights."""
        return (self.line_of == np.arange(len(self.lines))[:, None]) * weights


def layout(factory: Factory | Plant) -> Layout:
    if isinstance(factory, Plant):
        return Layout(factory.factories, factory.line_of, factory.work, factory.pace)
    return Layout((factory,), np.zeros(1, np.intp), np.ones(1), np.ones(1))


def bill(factory: Factory | Plant) -> Any:
    """`Plant.bill`, or None if no product has inputs."""
    return factory.bill if isinstance(factory, Plant) and factory.input_pairs else None


class Yields(NamedTuple):
    """Each product's losses in brief, for estimates. Loss functions are left out.

    Attributes:
        through: The share that passes the whole line at any speed, products × periods.
        rate: The mean rate of loss over time.
        known: Whether the product has no loss function.
    """

    through: Any
    rate: Any
    known: NDArray[np.bool_]

    @property
    def midway(self) -> Any:
        """The share of its release that a unit in the line stands for, on average."""
        return (1 + self.through) / 2


def yields(factory: Factory | Plant, periods: int) -> Yields:
    xp = namespace(factory)
    groups: list[Any] = [(factory.loss, (0,))] if isinstance(factory, Factory) else []
    if isinstance(factory, Plant):
        groups = [(stack.loss, stack.members) for stack in factory.stacks]
    through, rates, known = [], [], []
    for loss, members in groups:
        count = len(members)
        share, rate = xp.ones((count, periods)), xp.zeros(count)
        if loss.line_yield is not None:
            share = share * loss.line_yield.reshape(count, -1)
        if loss.steps is not None:
            share = share * loss.steps[..., 1].prod(axis=-1).reshape(count, 1)
        if loss.stage_yields is not None:
            # The derivative of `prod` is a tree of slices, which is slow to compile.
            share = share * xp.exp(xp.log(loss.stage_yields).sum(axis=-1)).reshape(count, -1)
        if loss.rate is not None:
            tabled = loss.rate.ndim >= 2
            rate = (loss.rate[..., 1].mean(axis=-1) if tabled else loss.rate).reshape(count)
        through.append(share)
        rates.append(rate)
        known += [not loss.has_function] * count
    order = np.argsort(np.concatenate([members for _, members in groups]))
    return Yields(
        xp.concatenate(through)[order], xp.concatenate(rates)[order], np.array(known)[order]
    )


def top_throughput(speed: AbstractSpeed) -> float:
    """The least upper bound of W·v(W), or NaN if there is none."""
    if isinstance(speed, QueueSpeed):
        return float(speed.capacity)
    peak = speed.peak_load()
    loads: HostArray = ANY_LOAD[[-17, -1]] if peak is None else np.full(2, peak)
    with np.errstate(all="ignore"):
        rates = loads * np.asarray(speed(as_parameter(loads)))
    return float(rates[1]) if rates[1] <= 1.001 * rates[0] else math.nan


def operating_point(line: Equilibria, rate: float) -> SteadyState:
    """The steady state that delivers `rate`, or nearly the capacity if that is less."""
    wip, most = line.fullest()
    return line.reaching(rate if rate < 0.995 * most else HIGHEST_USE * most, 1, wip)
