from . import diagnostics, reference
from .boundaries import AbstractBoundary, Inflow, Influx, Outflow, Periodic
from .config import configure
from .equation import BalanceLaw
from .factory import Factory
from .fluxes import AbstractNumericalFlux, EngquistOsher, Godunov, LaxFriedrichs, Rusanov, Upwind
from .grid import Grid, cell_averages, cell_centres
from .laws import (
    AbstractLaw,
    AbstractNonlocalLaw,
    BuckleyLeverett,
    Burgers,
    Law,
    LinearAdvection,
    Traffic,
)
from .limiter import Limiter
from .parameters import PerInterval
from .scheme import Step, Stepper
from .simulation import FactoryRun, simulate
from .solver import Solution, resolve_grid, solve
from .sources import AbstractSource, LinearDecay, Source
from .speed import AbstractSpeed, LinearSpeed, QueueSpeed, TableSpeed
from .status import SolveError, Status
from .steady import SteadyState, capacity, steady_state
from .yield_loss import YieldLoss

__all__ = [
    "AbstractBoundary",
    "AbstractLaw",
    "AbstractNonlocalLaw",
    "AbstractNumericalFlux",
    "AbstractSource",
    "AbstractSpeed",
    "BalanceLaw",
    "BuckleyLeverett",
    "Burgers",
    "EngquistOsher",
    "Factory",
    "FactoryRun",
    "Godunov",
    "Grid",
    "Inflow",
    "Influx",
    "Law",
    "LaxFriedrichs",
    "Limiter",
    "LinearAdvection",
    "LinearDecay",
    "LinearSpeed",
    "Outflow",
    "PerInterval",
    "Periodic",
    "QueueSpeed",
    "Rusanov",
    "Solution",
    "SolveError",
    "Source",
    "Status",
    "SteadyState",
    "Step",
    "Stepper",
    "TableSpeed",
    "Traffic",
    "Upwind",
    "YieldLoss",
    "capacity",
    "cell_averages",
    "cell_centres",
    "configure",
    "diagnostics",
    "reference",
    "resolve_grid",
    "simulate",
    "solve",
    "steady_state",
]
