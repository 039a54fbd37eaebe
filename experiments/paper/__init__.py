"""The numerical section of Sarkar's paper, with convergence, stiffness and demand tracking."""
