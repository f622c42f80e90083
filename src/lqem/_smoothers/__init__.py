"""The posterior of a hidden state.

states, vector_states     the public states
grid                      sizes a `lattice`, whose `passes` are `grid_kernels`
gain_grid                 that grid for a gain
evidence                  the same passes for samples that are not normal
markov                    a state that switches, with `markov_kernels`
choice                    which of the two a state needs
banded                    a normal signal under a short filter, with `banded_kernels`
bounded, autoregression   the same with samples known within bounds; the filter of coloured noise
particle                  the particle smoother, with `particle_kernels`
simd, exponentials        vectorised operations that both kinds of kernel use
"""
