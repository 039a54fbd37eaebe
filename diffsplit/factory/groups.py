"""From a description to balance laws. Lines that are alike share one, and advance together."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..equations.balance_law import BalanceLaw
from ..equations.boundaries import Influx
from ..equations.fluxes import Upwind
from ..equations.sources import AbstractSource, LinearDecay
from ..grid import Grid, averages_between, cell_averages
from ..parameters import Cells, PerInterval, Scalar, as_parameter, namespace
from ..tuning.host import with_field
from .calendar import each_period
from .law import PRODUCTS, ByCell, FactoryLaw, LocalFlux
from .line import Factory, spread
from .loss_source import LossSource, cell_loss
from .plant import InitialWip, Plant, alike, rows_of, stacked
from .resolution import line_cells
from .speed import AbstractSpeed, LinearSpeed, Loads, QueueSpeed
from .yield_loss import YieldLoss

Edges = Float[Array, " periods+1"]

_FILLS_VECTORS = 16  # products on a line
_SPARE_PLACES = 16  # padding that costs less than compiling one more group does


class Layout(eqx.Module):
    """Where a group's products stand in its (lines, products) arrays. A factory has no such axes.

    Lines with fewer products than the others are padded with empty ones.
    """

    lines: tuple[int, ...] = eqx.field(static=True, default=())
    members: tuple[tuple[int, ...], ...] = eqx.field(static=True, default=())

    @property
    def places(self) -> Any:
        """The product at each place, or −1."""
        width = max(map(len, self.members))
        return np.array([row + (-1,) * (width - len(row)) for row in self.members])

    def take(self, values: Array, padding: float = 0.0) -> Array:
        """From (products, ...) of the whole plant to this group's (..., lines, products)."""
        if not self.lines:
            return values
        places, values = self.places, jnp.moveaxis(values, 0, -1)
        if np.array_equal(places.ravel(), np.arange(values.shape[-1])):
            return values.reshape(*values.shape[:-1], *places.shape)
        return jnp.where(places < 0, padding, values[..., np.maximum(places, 0)])


def by_product(layouts: Sequence[Layout], parts: Sequence[Array]) -> Array:
    """The inverse of `Layout.take`, from every group's part."""
    if not layouts[0].lines:
        return parts[0]
    return _in_order([layout.places.ravel() for layout in layouts], parts)


def by_line(layouts: Sequence[Layout], parts: Sequence[Array], lines: int) -> Array:
    """From each group's (..., lines, 1) to the plant's (lines, ...); 0 for a line left idle."""
    if not layouts[0].lines:
        return parts[0]
    indices = [np.array(layout.lines) for layout in layouts]
    idle = np.setdiff1d(np.arange(lines), np.concatenate(indices))
    if idle.size:
        nothing = jnp.zeros((*parts[0].shape[:-2], idle.size, 1), parts[0].dtype)
        return _in_order([*indices, idle], [*parts, nothing])
    return _in_order(indices, parts)


def _in_order(indices: Sequence[Any], parts: Sequence[Array]) -> Array:
    rows = [jnp.moveaxis(part.reshape(*part.shape[:-2], -1), -1, 0) for part in parts]
    return _sorted_rows(np.concatenate(indices), jnp.concatenate(rows))


def _sorted_rows(indices: Any, rows: Array) -> Array:
    order = np.argsort(indices)[np.count_nonzero(indices < 0) :]
    return rows if np.array_equal(order, np.arange(len(rows))) else rows[order]


class Group(eqx.Module):
    """The balance law of some lines, whose influx is supplied step by step."""

    equation: BalanceLaw
    layout: Layout
    cells: int = eqx.field(static=True)
    queues: bool = eqx.field(static=True)


class Start(NamedTuple):
    """A group's initial density: as the grid holds it, and as it was given."""

    held: ByCell
    given: ByCell


class _Profile(NamedTuple):
    """A product along the cells. The survivals have a leading axis of periods under a ramp."""

    survival: Float[Array, "*periods cells"] | None
    face_survival: Float[Array, "*periods cells+1"]
    rate: Float[Array, "*cells"] | None
    held: Cells
    given: Cells


def _profile(loss: YieldLoss, wip: InitialWip, cells: int, periods: int) -> _Profile:
    def survivals(loss: YieldLoss) -> tuple[Any, Any]:
        return loss.cell_survival(cells), loss.survival(np.linspace(0, 1, cells + 1))

    def during(period: Any) -> YieldLoss:
        return loss.map_periods(lambda values: jnp.asarray(values)[..., period])

    first, given = loss, spread(wip, cells)
    if loss.ramps:
        loss.map_periods(
            lambda values: each_period(
                values.reshape(-1, values.shape[-1])[0], periods, "The yield"
            )
        )
        first = during(0)
        survival, at_faces = jax.vmap(lambda k: survivals(during(k)))(jnp.arange(periods))
    else:
        survival, at_faces = survivals(loss)
    held = given
    # One value for each cell is the grid's own state, as when a run goes on from its density.
    if loss.steps is not None and (callable(wip) or wip.size != cells):
        held = _unlost(wip, first, cells) * (survival[0] if loss.ramps else survival)
    return _Profile(survival, at_faces, loss.cell_rates(cells), held, given)


def _unlost(wip: InitialWip, loss: YieldLoss, cells: int) -> Cells:
    """Cell averages of u/S, where S jumps at the loss's steps.

    The ratio of the averages would misplace O(Δx) of the WIP about a step, which is an O(1) error
    in the derivative by the step's position.
    """
    assert loss.steps is not None
    survival, positions = loss.survival, loss.steps[:, 0]
    if callable(wip):
        return cell_averages(lambda x: wip(x) / survival(x), cells, breaks=positions)
    # Cut the line at the edges of both the stages and the cells, counted in whole units.
    stages = wip.size
    edges = np.union1d(np.arange(cells + 1) * stages, np.arange(stages + 1) * cells)
    per_unit = averages_between(lambda x: 1 / survival(x), edges / edges[-1], positions)
    pieces = wip.reshape(stages)[edges[:-1] // cells] * np.diff(edges) * per_unit
    return jax.ops.segment_sum(pieces, edges[:-1] // stages, cells, indices_are_sorted=True)


def _rows_if(varies: bool, values: Array | None) -> Any:
    return PerInterval(values) if varies and values is not None else values


def _source(
    law: FactoryLaw, rate: Any, functions: Any, places: Any = None
) -> AbstractSource | None:
    if functions:
        return LossSource(law, rate, functions, places)
    return None if rate is None else LinearDecay(rate)


def _group(line: Factory, law: FactoryLaw, source: Any, layout: Layout, cells: int) -> Group:
    flux = line.flux or (Upwind() if line.local_share is None else LocalFlux(line.congests))
    return Group(
        BalanceLaw(law, source, flux=flux, left=Influx(as_parameter(0.0))),
        layout,
        cells,
        line.queues,
    )


def _factory_group(factory: Factory, cells: int, edges: Edges) -> tuple[Group, Start]:
    loss, periods = factory.loss, len(edges) - 1
    profile = _profile(loss, factory.initial_wip, cells, periods)
    calendar: dict[str, Any] = {}
    for name in ("uptime", "capacity_factor"):
        values = getattr(factory, name)
        varies = values is not None and values.ndim
        calendar[name] = PerInterval(each_period(values, periods, name)) if varies else values
    survival, at_faces = (_rows_if(loss.ramps, values) for values in profile[:2])
    law = FactoryLaw(factory.speed, survival, factory.local_share, at_faces, **calendar)
    functions = (cell_loss(loss, profile.given, _moments(edges)),) if loss.has_function else ()
    source = _source(law, profile.rate, functions)
    return _group(factory, law, source, Layout(), cells), Start(profile.held, profile.given)


def factory_equation(
    factory: Factory, influx: PerInterval | Callable[[Scalar], Scalar], cells: int
) -> tuple[BalanceLaw, Cells]:
    """The balance law for w of a factory with no calendar, and the initial w, for `solve`."""
    group, start = _factory_group(factory.constant(), cells, jnp.arange(2.0))
    survival = factory.constant().loss.cell_survival(cells)
    equation = eqx.tree_at(lambda equation: equation.left, group.equation, Influx(influx))
    return equation, start.held if survival is None else start.held / survival


def _moments(edges: Edges) -> Array:
    """A few times within a run, in step with no period."""
    return edges[0] + (edges[-1] - edges[0]) * (np.arange(1, 6) * 0.618034 % 1).astype(edges.dtype)


class _LineSpeeds(AbstractSpeed):
    """Stacked speed laws, each for its own line's loads."""

    laws: AbstractSpeed

    def __call__(self, load: Loads) -> Loads:
        each = eqx.filter_vmap(lambda law, loads: law(loads))
        return jnp.moveaxis(each(self.laws, jnp.moveaxis(load, -2, 0)), 0, -2)


def _line_speeds(laws: Sequence[AbstractSpeed]) -> AbstractSpeed:
    if len(laws) == 1:
        return laws[0]
    if type(laws[0]) in (QueueSpeed, LinearSpeed):  # their parameters broadcast
        columns: AbstractSpeed = jax.tree.map(lambda leaf: leaf[:, None], stacked(laws))
        return columns
    return _LineSpeeds(stacked(laws))


def _stacked_speeds(speed: AbstractSpeed, lines: int) -> AbstractSpeed:
    """A group's speed law as its lines' own laws, `stacked`."""
    if lines == 1:
        return stacked([speed])
    if isinstance(speed, _LineSpeeds):
        return speed.laws
    laws: AbstractSpeed = jax.tree.map(lambda column: column[:, 0], speed)
    return laws


def _layouts(plant: Plant, cells: Sequence[int]) -> Iterator[Layout]:
    members = [tuple(np.flatnonzero(plant.line_of == i).tolist()) for i in range(len(cells))]
    with_functions = {p for s in plant.stacks if s.loss.has_function for p in s.members}
    kinds = (
        (line.speed, line.local_share, cells[i], -1 if with_functions.isdisjoint(members[i]) else i)
        for i, line in enumerate(plant.factories)
    )
    for similar in alike(kinds):
        waiting = sorted((i for i in similar if members[i]), key=lambda i: -len(members[i]))
        while waiting:
            counts = np.array([len(members[i]) for i in waiting])
            padded = counts[0] * np.arange(1, len(counts) + 1)
            count = int(np.flatnonzero(padded <= 2 * counts.cumsum() + _SPARE_PLACES)[-1]) + 1
            lines, waiting = tuple(sorted(waiting[:count])), waiting[count:]
            yield Layout(lines, tuple(members[i] for i in lines))


def _plant_profile(plant: Plant, cells: int, periods: int) -> _Profile:
    """Every product's profile, in the plant's order. What some lack, they get with no effect."""
    profiles = []
    for stack in plant.stacks:
        each = eqx.filter_vmap(
            lambda loss, wip: _profile(loss, wip, cells, periods), axis_size=len(stack.members)
        )
        profiles.append(each(stack.loss, stack.initial_wip))
    indices = np.concatenate([stack.members for stack in plant.stacks])

    def joined(field: str, neutral: float) -> Any:
        parts = [getattr(profile, field) for profile in profiles]
        shapes = [part.shape[1:] for part in parts if part is not None]
        if not shapes:
            return None
        shape, rows = np.broadcast_shapes(*shapes), []
        for stack, part in zip(plant.stacks, parts, strict=True):
            count = len(stack.members)
            part = jnp.full(count, neutral) if part is None else part
            part = part.reshape(count, *(1,) * (len(shape) + 1 - part.ndim), *part.shape[1:])
            rows.append(jnp.broadcast_to(part, (count, *shape)))
        return _sorted_rows(indices, jnp.concatenate(rows))

    return _Profile(*map(joined, _Profile._fields, (1.0, 1.0, 0.0, 0.0, 0.0)))


def _plant_group(
    plant: Plant, layout: Layout, profile: _Profile, cells: int, edges: Edges
) -> tuple[Group, Start]:
    lines, periods = [plant.factories[i] for i in layout.lines], len(edges) - 1

    def calendar(name: str) -> Any:
        given = [getattr(line, name) for line in lines]
        if all(values is None for values in given):
            return None
        rows = [each_period(values, periods, name) for values in given]
        return PerInterval(namespace(rows).stack(rows, axis=1)[..., None])

    ramps = profile.face_survival.ndim == 3
    at_faces = _rows_if(ramps, layout.take(profile.face_survival, 1.0))
    survival = profile.survival
    if survival is not None:
        survival = _rows_if(ramps, layout.take(survival, 1.0))
    shares: Any = [line.local_share for line in lines]
    law = FactoryLaw(
        _line_speeds([line.speed for line in lines]),
        survival,
        None if shares[0] is None else jnp.stack(shares)[:, None],
        at_faces,
        calendar("uptime"),
        calendar("capacity_factor"),
        layout.take(plant.pace),
        layout.take(plant.work),
    )
    functions, places = [], []
    for stack in plant.stacks:
        rows = [row for row, p in enumerate(stack.members) if p in layout.members[0]]
        if rows and stack.loss.has_function:
            each = eqx.filter_vmap(lambda loss, initial: cell_loss(loss, initial, _moments(edges)))
            initial = profile.given[np.array(stack.members)[rows]]
            functions.append(each(rows_of(stack.loss, np.array(rows)), initial))
            places.append(tuple(layout.members[0].index(stack.members[row]) for row in rows))
    rate = None if profile.rate is None else layout.take(profile.rate)
    source = _source(law, rate, tuple(functions), tuple(places))
    start = Start(layout.take(profile.held), layout.take(profile.given))
    return _group(lines[0], law, source, layout, cells), start


def line_groups(factory: Factory | Plant, grid: Grid, edges: Edges) -> list[tuple[Group, Start]]:
    """The balance laws of a factory or plant over periods with these `edges`, and their starts."""
    if isinstance(factory, Factory):
        return [_factory_group(factory, grid.shape[0], edges)]
    cells = line_cells(grid, len(factory.factories))
    profile = functools.cache(lambda count: _plant_profile(factory, count, len(edges) - 1))
    sized = ((layout, cells[layout.lines[0]]) for layout in _layouts(factory, cells))
    return [_plant_group(factory, layout, profile(n), n, edges) for layout, n in sized]


def has_lanes(group: Group) -> bool:
    """Whether to step the group's products one beside another, with the cells last in memory.

    XLA vectorises only the last axis, which a few products do not fill. Loss functions differ from
    product to product, and so need the whole line in view.
    """
    few = bool(group.layout.lines) and group.layout.places.shape[1] < _FILLS_VECTORS
    return few and isinstance(group.equation.source, LinearDecay | None)


def cells_last(values: Array) -> Array:
    return jnp.moveaxis(values, 0, -1) if values.ndim == 3 else values


def cells_first(values: Array) -> Array:
    return jnp.moveaxis(values, -1, 0) if values.ndim == 3 else values


def in_lanes(group: Group) -> Callable[..., Any]:
    """A map of `function(group of one product, *its values)` over all the products of `group`.

    It is called as `(function, *values)`. Values and results lead with (lines, products).
    """
    law, source = group.equation.law, group.equation.source
    assert isinstance(law, FactoryLaw)
    of_lines = {k: getattr(law, k) for k in ("local_share", "uptime", "capacity_factor")}
    of_products = {k: getattr(law, k) for k in ("survival", "face_survival", "pace", "work")}
    of_lines = jax.tree.map(lambda column: column[:, 0], of_lines)
    of_products, source = jax.tree.map(cells_last, (of_products, source))
    speeds = _stacked_speeds(law.speed, len(group.layout.lines))

    def mapped(function: Callable[..., Any], *values: Any) -> Any:
        def line(speed: Any, of_line: Any, each: Any) -> Any:
            def product(own: Any, source: Any, *values: Any) -> Any:
                alone = FactoryLaw(speed, **of_line, **own, in_lane=True)
                equation = with_field(with_field(group.equation, "law", alone), "source", source)
                return function(with_field(group, "equation", equation), *values)

            return jax.vmap(product, axis_name=PRODUCTS)(*each)

        return eqx.filter_vmap(line)(speeds, of_lines, (of_products, source, *values))

    return mapped
