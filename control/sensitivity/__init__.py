"""Derivatives of a schedule's results, and of the best schedule, by the factory's parameters."""
