"""Speed beside hand-written C, diffrax, NumPy, Numba, CasADi and SciPy."""
