"""Normal laws for the columns of X, and what they say of cells that are not seen exactly.

seen            what was seen of X; `checks` refuses what cannot be
law             the laws, and the contract of a row's law given what was seen
conditionals    those conditional laws, with `gap_kernels`
estimate        a law from X alone; `joint` lets a fit go on learning it
"""
