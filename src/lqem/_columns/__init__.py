"""Normal laws for the columns of X, and what they say of cells that are not seen exactly.

seen            what was seen of X, or `chunked` for Dask; `checks` refuses what cannot be
law             the laws, and the contract of a row's law given what was seen
gaps            that conditional law for missing cells, with `gap_kernels`
tails           censored cells, as gaps with a noisy reading
conditionals    the same with errors of measurement, or under a few factors
slabs, sums     sums over the measured rows, and over the true ones, that need no table
estimate        a law from X alone; `joint` lets a fit go on learning it
profile         the law that is best for a θ, in closed form
"""
