"""Parameters and demand that are not known exactly: ensembles, Sobol indices and robust plans."""
