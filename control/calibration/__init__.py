"""Fit a factory's speed law and yield loss to its log."""

from .procedure import calibrate
from .results import Calibration

__all__ = ["Calibration", "calibrate"]
