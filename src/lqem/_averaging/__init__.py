"""The average over all supports, by a Gibbs sampler on a quadratic likelihood.

quadratic     any likelihood, around a point, as a small regression with unit noise
prior         spike, background and slab, and what is believed of their sizes
terms         that regression in the sampler's own coordinates, and the way back
sampler       several Markov chains on it, run until they agree; `kernels` holds their sweeps,
              and `draws` the random draws in those
step          from the point of the expansion to the posterior mean, and how far it can be trusted
averaging     the whole: expand, sample, and expand again around the mean
sets          near-duplicate columns of which at least one matters
"""
