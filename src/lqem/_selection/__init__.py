"""The choice of start, strength and support.

starts, exchange        a fit at a given strength: several starts, then single moves on J
rehearsal               one start in their place, from the opening of a very long record
path                    fits along a falling penalty
by_criterion, by_cv     the two ways to choose along it; each returns a `choice`
gram_path               the folds of least squares, on their Gram matrices
criteria                what a term is charged
supports                for q < 1, the search among supports that follows the path
moves, group_moves      the steps of that search, predicted from the surrogate
backward                its second start, from a dense fit
keep                    a strength at which the chosen support is a minimum of J
quadratic               a cheap, smooth stand-in for a likelihood
shortcut                the choice made on that stand-in, and confirmed on the likelihood
rivals                  whether the columns that were left out still hold signal
"""
