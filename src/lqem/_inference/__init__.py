"""Uncertainty of a finished fit."""
