"""Priors: the penalty, its EM weight and its scalar prox."""
