"""What hides behind the linear predictor. Each public part is one file.

base               what a hiding part is, and what every likelihood asks of its response
linear             likelihoods over a given X: its design, scales and starts
rows               nothing is hidden in X; `correlated` is the same with a noise covariance
stand_ins          a few rows stand in for a table on a cluster
cells              the true X is hidden: missing, noisy and censored_covariates say how
summed_cells       its E-step from sums over rows; `tabled_cells` is that for a wide X
noisy_cells        the same where the law of the columns has a closed form
gain               a scalar state on a grid, for hidden_gain and phase_noise
on_grid            what that shares with `gridded`
regressors         any function of a state, in `state_system`, for hidden_regressors
particles          its E-step by path_sums and saem; `gridded` is that for a scalar state
random_intercept   wraps any response in `grouped`, and so adds to rows and to cells
"""
