"""Sensitivities, ensembles and robust plans of a scenario, and how they are presented.

Its modules load JAX, so a command imports them only once its input has been checked.
"""
