"""Uncertainty of a finished fit.

review       runs `stderr` and every check, and words what they find
separation, repeats, residuals, mirror     the checks
stability    how often each term is chosen from half of the rows
summary      a fit as text or HTML
"""
