"""Priors: the penalty, its EM weight and its prox.

lq, grouped      the ℓq penalty on terms and on groups of them, with `lq_kernels`
mixture          any normal variance mixture; `mixing` builds one from its mixing law
"""
