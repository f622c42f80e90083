"""Contracts and records, which every other layer builds on.

parts, data                        a model before it sees data, and the data
response, answer, quadrature       the seam between how y is seen and what is hidden
likelihood, surrogate, penalty     what the EM loop and the solvers work with
design, gram                       X behind four products; sparse_ and dask_design store it
tables, moments, dask_rows         passes over a large X: in memory, condensed, or in chunks
digest                             what least squares needs of a chunk, with y and the weights
frames, row_order, dask_order      frames of any library, and keeping their rows together
jit, kernel_cache, sources         compiled kernels and their cache
threads                            how a fit uses the cores
memory, cgroups                    the refusal of jobs that cannot fit; the reuse of what is freed
"""
