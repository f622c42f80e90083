"""The contracts and records through which models, priors and solvers meet."""
