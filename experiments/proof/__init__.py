"""Release policies in closed loop on a lot-level line that shares nothing with the solver."""
