"""Each model's parameters, loads, priors and constraints, stated once for all methods."""
