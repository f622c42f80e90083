"""The one EM loop, over any model, prior and solver.

problem       the objective J, and a point at which it is evaluated
loop          E-steps and M-steps, with `newton` steps in between
frame         the smooth parameters as one vector, for Newton steps and for `information`
"""
