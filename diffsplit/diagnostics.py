"""Differentiable checks of a run against what the scheme guarantees."""

from .convergence import Convergence, convergence_study

__all__ = ["Convergence", "convergence_study"]
