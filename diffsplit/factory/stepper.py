"""One time step of a factory: the scheme's step, the queue before each line, and the accounts."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..equations.boundaries import Influx
from ..equations.sources import LinearDecay, evaluate
from ..grid import Grid, cell_centres
from ..parameters import Scalar
from ..scheme import Step, Stepper, Transport
from ..status import Status
from ..tuning.fusion import shifted, stored
from ..tuning.host import with_field
from .groups import Group, Layout, by_line, by_product, cells_first, cells_last, has_lanes, in_lanes
from .law import ByCell, ByLine, ByProduct, FactoryLaw, LocalFlow, UniformFlow, times
from .loss_source import LossSource
from .release import AbstractRelease, Observation
from .speed import QueueSpeed


class Contents(NamedTuple):
    """What is in some lines and before them: u between periods, and w within one."""

    cells: ByCell
    queue: ByProduct | None


class Totals(NamedTuple):
    """Quantities over some steps. Only a policy's releases are counted, and those below 0."""

    output: ByProduct
    loss: ByProduct
    released: ByProduct | None = None
    withdrawn: ByProduct | None = None


class Trace(NamedTuple):
    """What is kept of every step."""

    wip: ByProduct
    load: ByLine
    outflux: ByProduct
    slowest: ByLine


class _SolvedSpeeds(LocalFlow):
    """A `LocalFlow` whose speed in each cell is known, so that checks need not work it out."""

    line_speeds: Array

    def speeds(self, w: Array, faces: slice = slice(None)) -> Array:
        return self.law.moving(jnp.concatenate([self.line_speeds[:1], self.line_speeds]))

    def slowest(self, w: Array) -> ByLine:
        return self.line_speeds.min(axis=0)


@jax.custom_jvp
def _clipped(flux: ByCell, most: ByCell) -> ByCell:
    """`flux`, kept from 0 to `most`. On a bound, as on an empty line, its derivative passes."""
    flux = jnp.where(flux < 0, 0, flux)
    return jnp.where(flux > most, most, flux)


@_clipped.defjvp
def _clipped_jvp(values: Any, changes: Any) -> tuple[ByCell, ByCell]:
    flux, most = stored(values[0]), values[1]
    change = jnp.where(flux > most, changes[1], jnp.where(flux < 0, 0, stored(changes[0])))
    return _clipped(flux, most), change


class LineStepper(Stepper):
    """The scheme's step for a group of lines, fed with releases that it may have to queue."""

    def __init__(self, group: Group, dt: Scalar, grid: Grid) -> None:
        super().__init__(group.equation, group.cells, dt, grid.order, grid.limiter)
        assert isinstance(group.equation.law, FactoryLaw)
        self.law, self.queues, self.cells = group.equation.law, group.queues, group.cells
        self.running_influx: ByProduct | None = None

    def advance(self, contents: Contents, rate: ByProduct, t: Scalar) -> tuple[Contents, Step]:
        """One step, during which material is released at `rate`."""
        w, queue = contents
        if queue is None:
            step = self._fed(rate)(w, t)
            return Contents(step.u, None), step
        waiting = queue + self.dt * rate
        intake, left_over = self._intake(waiting)
        running, after = intake * waiting, left_over * waiting
        fed = self._fed(times(self.law.uptime, running), (queue + after) / 2)
        fed.running_influx = running
        step = fed(w, t)
        return Contents(step.u, after * self._kept_waiting(w, step)), step

    def _intake(self, waiting: ByProduct) -> tuple[ByLine, ByLine]:
        """The share of what waits that enters in a unit of running time, and the share left.

        No density carries more work than capacity/local_share. Products share that in proportion
        to what waits of each, as they would if they piled up in an ever smaller first cell.
        """
        law = self.law
        assert isinstance(law.speed, QueueSpeed) and law.local_share is not None
        work = law.summed(times(law.work, law.face_survival[0] * waiting))
        need = work * (law.local_share / times(law.capacity_factor, law.speed.capacity))
        running = times(law.uptime, self.dt)
        # The time that it takes all to enter, which is the whole step if the line has room.
        time = jnp.where(need > running, need, running)
        if law.uptime is None:
            return 1 / time, (time - running) / time
        closed = (time == 0).astype(time.dtype)
        intake = (1 - closed) / (time + closed)
        return intake, (time - running) * intake + closed

    def _kept_waiting(self, w: ByCell, step: Step) -> Array | float:
        """The share of the queue that outlasts a step: it is lost as the first cell is."""
        source = self.equation.source
        if source is None:
            return 1.0
        if isinstance(source, LinearDecay):
            decay = self.dt * (source.rate[0] if source.rate.ndim == w.ndim else source.rate)
        else:
            held = (w[0] + step.u[0]) / 2
            decay = -step.gained[0] / jnp.where(held > 0, held, 1)
            if isinstance(source, LossSource) and source.rate is not None:
                rate = source.rate[0] if source.rate.ndim == w.ndim else source.rate
                decay = jnp.where(held > 0, decay, self.dt * rate)
        return 1 / (1 + decay + decay**2 / 2)

    def _fed(self, influx: ByProduct, queue: ByProduct | None = None) -> "LineStepper":
        """This stepper with the influx and the queue of one step."""
        fed = copy.copy(self)
        fed.law = with_field(self.law, "queue", queue)
        fed.equation = with_field(with_field(self.equation, "law", fed.law), "left", Influx(influx))
        source = self.equation.source
        if isinstance(source, LossSource) and source.reads_wip:
            x = jnp.asarray(cell_centres(self.cells), dtype=self.dt.dtype)
            source = with_field(source, "law", fed.law)
            fed.source_step = source.implicit_step(x, self.dt / self.order, self.order)
        return fed

    def flux_step(self, u_bar: ByCell, t: Scalar) -> Transport:
        if self.order == 2 and self.queues:
            return self._limited_fluxes(u_bar)
        if self.law.work is not None:  # it pays in a plant, and not for one product
            u_bar = stored(u_bar, forwards=False)
        return super().flux_step(u_bar, t)

    def _limited_fluxes(self, w: ByCell) -> Transport:
        """Order 2 where every wave runs forward: limit the slope of the flux, and not that of w.

        The flux is bounded where the density is not, as at the entry of an overloaded line, and is
        level in a steady state. One evaluation of the speed serves every product and both orders:

            F = q + s/2 + Δt/2 · ∂q/∂t,    q = pace · v(ℓ) · w,    ∂w/∂t = −s/Δx,

        where s is the limited change of q across a cell. Fluxes here are for a unit of running
        time, so that nothing changes its form when the line closes.
        """
        law, entering, share = self.law, self.running_influx, self.law.local_share
        assert entering is not None and share is not None and law.queue is not None
        local = stored(law.local_load(w))
        waiting = law.weighed(law.face_survival[0] * law.queue)
        shared_load = (1 - share) * (local.sum(axis=0) * (1 / len(w)) + waiting)
        speed, slope = map(stored, law.speed_and_slope(stored(share * local + shared_load)))
        paced = times(law.pace, w)
        q = stored(speed * paced)

        # The influx is the flux at the first face, which gives the first cell a slope.
        ahead, first = shifted(q, jnp.zeros_like(entering), forwards=False)
        before = 2 * entering - first
        behind, last = shifted(q, jnp.where(before < 0, 0, before))
        ahead = jax.lax.dynamic_update_index_in_dim(ahead, last, len(q) - 1, 0)
        s = stored(self.limiter(behind, q, ahead))

        # The shared load falls by what the fluxes take away, which holds even across a jump.
        if law.survival is None:
            gone = law.weighed(last - entering)
        else:
            gone = stored(law.weighed(law.survival_drops() * q)).sum(axis=0)
            gone -= law.weighed(law.survival[0] * entering)
        load_fall = share * law.local_load(s) + (1 - share) * gone * (1 / len(w))
        half = times(law.uptime, self.ratio / 2)
        midway = stored(speed - half * slope * load_fall)
        flux = times(law.uptime, midway * paced + (0.5 - times(law.pace, half * speed)) * s)

        # Beside a steep front, this keeps the density from falling below zero.
        most = w * ((1 - 8 * float(np.finfo(w.dtype).eps)) / self.ratio)
        out_of = stored(_clipped(flux, most))
        into, _ = shifted(out_of, times(law.uptime, entering))
        flow = _SolvedSpeeds(law, share * law.face_survival, shared_load, speed)
        left, right = jnp.concatenate([w[:1], w]), jnp.concatenate([w, w[-1:]])
        return Transport(flow, left, right, into, out_of)

    def account(
        self, before: Contents, rate: ByProduct, after: Contents, step: Step
    ) -> tuple[Totals, Trace]:
        """The rates of output and loss during a step, and what to keep of it."""
        law, transport = self.law, step.transport
        outflux = law.face_survival[-1] * transport.outflux
        loss = -law.wip(step.gained) / self.dt
        if law.survival is not None:
            ends = jnp.ones_like(law.survival[:1]), law.survival, law.face_survival[-1:]
            loss -= (jnp.diff(jnp.concatenate(ends), axis=0) * transport.fluxes).sum(axis=0)
        if before.queue is not None and after.queue is not None:
            queued, entry = rate - transport.influx, law.face_survival[0]
            loss += queued - entry * (after.queue - before.queue) / self.dt
        wip = with_field(law, "queue", after.queue).wip(after.cells)
        assert isinstance(transport.law, UniformFlow | LocalFlow)
        slowest = transport.law.slowest(transport.left)
        return Totals(outflux, loss), Trace(wip, law.weighed(wip), outflux, slowest)

    def leaving(self, contents: Contents, t: Scalar) -> Totals:
        """The rates of output and loss, from the state alone: a restart sees the same ones."""
        w, queue = contents
        law = with_field(self.law, "queue", queue)
        flow = law.frozen(w)
        fluxes = w * (flow.speeds(w, slice(1, None)) if isinstance(flow, LocalFlow) else flow.speed)
        outflux = law.face_survival[-1] * fluxes[-1]
        x = jnp.asarray(cell_centres(self.cells), dtype=w.dtype)
        lost = -evaluate(self.equation.source, x, t, w)
        waiting = None if queue is None else queue * lost[0] / jnp.where(w[0] > 0, w[0], 1)
        loss = with_field(law, "queue", waiting).wip(lost)
        if law.survival is not None:
            entering = (1 - law.survival[0]) * fluxes[0]
            loss += entering + (law.survival_drops() * fluxes).sum(axis=0) - outflux
        return Totals(outflux, loss)

    def unlost(self, contents: Contents) -> Contents:
        """From u to w. It is u that carries over when the yield changes."""
        u, queue = contents
        law = self.law
        w = u if law.survival is None else u / law.survival
        return Contents(w, None if queue is None else queue / law.face_survival[0])

    def present(self, contents: Contents) -> Contents:
        """From w to u."""
        w, queue = contents
        law = self.law
        return Contents(law.density(w), None if queue is None else queue * law.face_survival[0])


def _stepped(
    line: LineStepper, before: Contents, rate: ByProduct, t: Scalar
) -> tuple[Contents, Totals, Trace, Int[Array, "*products"]]:
    after, step = line.advance(before, rate, t)
    return after, *line.account(before, rate, after, step), line.status(step)


def _lane_steps(group: Group, dt: Scalar, grid: Grid) -> Callable[..., Any]:
    every = in_lanes(group)

    def step(before: Contents, rate: ByProduct, t: Scalar) -> Any:
        def alone(group: Group, before: Contents, rate: ByProduct) -> Any:
            return _stepped(LineStepper(group, dt, grid), before, rate, t)

        after, flows, trace, status = every(alone, before, rate)
        by_line = trace._replace(load=trace.load[:, :1], slowest=trace.slowest[:, :1])
        return after, flows, by_line, status

    return step


def piled(layouts: Any, contents: Any, cells: int) -> Float[Array, "... cells"]:
    """The density on the grid's cells, with each queue in its first. Leading axes are kept."""
    parts = []
    for layout, (u, queue) in zip(layouts, contents, strict=True):
        axis = -3 if layout.lines else -1
        u = jnp.repeat(u, cells // u.shape[axis], axis) if u.shape[axis] < cells else u
        if queue is not None:
            first = (np.arange(cells) == 0).reshape(cells, *(1,) * (-1 - axis))
            u = u + jnp.where(first, cells * jnp.expand_dims(queue, axis), 0)
        parts.append(u)
    return by_product(layouts, parts)


class Feedback(eqx.Module):
    """A policy, and what it needs beyond the lines. In a step, each has its period's value."""

    policy: AbstractRelease
    demand: ByProduct
    is_open: ByProduct
    period: Scalar
    inputs: Float[Array, "products products"] | None
    lines: int = eqx.field(static=True)


class Model(eqx.Module):
    """The lines, and either each group's rates of release by period, or a policy, or neither."""

    groups: tuple[Group, ...]
    rates: tuple[ByProduct, ...] | None
    feedback: Feedback | None


class State(NamedTuple):
    """Each group's contents; and for a policy, the inventory and its last decision."""

    contents: tuple[Contents, ...]
    inventory: ByProduct | None = None
    decision: ByProduct | None = None


Carry = tuple[State, tuple[Totals, ...]]


class FactorySteps:
    """The steps of every line between two snapshots, for `march`."""

    def __init__(self, model: Model, dt: Scalar, grid: Grid) -> None:
        self.model, self.dt, self.grid = model, dt, grid
        self.lines = [LineStepper(group, dt, grid) for group in model.groups]
        self.layouts: list[Layout] = [group.layout for group in model.groups]
        self.in_lanes = [model.feedback is None and has_lanes(group) for group in model.groups]
        self._steps = [
            _lane_steps(group, dt, grid) if lanes else functools.partial(_stepped, line)
            for group, line, lanes in zip(model.groups, self.lines, self.in_lanes, strict=True)
        ]

    def _turned(self, turn: Any, state: State) -> State:
        parts = zip(self.in_lanes, state.contents, strict=True)
        return state._replace(
            contents=tuple(jax.tree.map(turn, part) if lanes else part for lanes, part in parts)
        )

    def _each(self, method: Any, state: State) -> State:
        return state._replace(contents=tuple(map(method, self.lines, state.contents)))

    def begin(self, state: State) -> Carry:
        counted = 2 if self.model.feedback is None else 4
        sums = (Totals(*[jnp.zeros_like(part.cells[0])] * counted) for part in state.contents)
        return self._turned(cells_last, self._each(LineStepper.unlost, state)), tuple(sums)

    def end(self, carry: Carry) -> Carry:
        state, sums = self._turned(cells_first, carry[0]), carry[1]
        return self._each(LineStepper.present, state), jax.tree.map(lambda s: s * self.dt, sums)

    def step(self, carry: Carry, t: Scalar, given: Any) -> tuple[Carry, Int[Array, ""], Any]:
        """`given` is each group's rates under λ(t), and whether a period opens under a policy."""
        (state, sums), feedback = carry, self.model.feedback
        rates, decision = self.model.rates or given, None
        if feedback is not None:
            decision = self._decide(feedback, state, t, given)
            rates = [layout.take(decision) for layout in self.layouts]
        status, results = jnp.int32(Status.OK), []
        for step, before, rate in zip(self._steps, state.contents, rates, strict=True):
            after, flows, trace, found = step(before, rate, t)
            status = jnp.maximum(status, found.max())
            if feedback is not None:
                flows = flows._replace(released=rate, withdrawn=jnp.maximum(-rate, 0))
            results.append((after, flows, trace))
        contents, all_flows, traces = zip(*results, strict=True)
        inventory = state.inventory
        if feedback is not None and inventory is not None and decision is not None:
            change = by_product(self.layouts, [part.output for part in all_flows]) - feedback.demand
            if feedback.inputs is not None:
                change -= (feedback.inputs * decision).sum(axis=1)
            inventory = inventory + self.dt * change
        sums = jax.tree.map(jnp.add, sums, all_flows)
        return (State(contents, inventory, decision), sums), status, traces

    def _decide(
        self, feedback: Feedback, state: State, t: Scalar, opening: Bool[Array, ""]
    ) -> Array:
        assert state.inventory is not None and state.decision is not None
        policy, (cells, steps) = feedback.policy, self.grid.shape
        holds = self.dt * steps if policy.each_period else self.dt
        laws = [
            with_field(x.law, "queue", c.queue)
            for x, c in zip(self.lines, state.contents, strict=True)
        ]
        wips = [law.wip(part.cells) for law, part in zip(laws, state.contents, strict=True)]
        loads = [law.weighed(wip) for law, wip in zip(laws, wips, strict=True)]
        leaving = [x.leaving(c, t) for x, c in zip(self.lines, state.contents, strict=True)]
        observed = Observation(
            wip=by_product(self.layouts, wips),
            density=piled(self.layouts, self._each(LineStepper.present, state).contents, cells),
            inventory=state.inventory,
            load=by_line(self.layouts, loads, feedback.lines),
            demand=feedback.demand,
            period=feedback.period.astype(jnp.int32),
            dt=holds,
            outflux=by_product(self.layouts, [part.output for part in leaving]),
            loss=by_product(self.layouts, [part.loss for part in leaving]),
        )
        rate = jnp.asarray(policy.rate(t + holds / 2, observed), dtype=t.dtype)
        if rate.shape != state.inventory.shape and rate.size != 1:
            raise ValueError(
                "A policy must give one rate for each product, in the shape "
                f"{state.inventory.shape} (got {rate.shape})."
            )
        rate = feedback.is_open * (rate.reshape(()) if rate.size == 1 else rate)
        return jnp.where(opening, rate, state.decision) if policy.each_period else rate
