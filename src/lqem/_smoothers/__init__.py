"""The posterior of a hidden state.

states, vector_states     the public states
grid                      sizes a `lattice`, whose passes are `grid_kernels` on a `band`
evidence                  the same passes for samples that are not normal
particle                  the particle smoother, with `particle_kernels`
"""
