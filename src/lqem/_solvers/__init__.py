"""Solvers: M-steps that see a surrogate and a penalty, never the data."""
