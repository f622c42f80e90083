"""How y is seen. Each public part is one file, and binds to data as a `Response`.

base              what a response part is
continuous        joins a recording (gaussian, censored, quantized, interval), a noise
                  (normal, or student_t) and a scale (log_scale) into one response
normal, student   the two laws of that noise, for exact and bracketed rows; both build on
                  `bracketed`
classes           what logistic, probit and ordinal share
counts            what poisson and negative_binomial share
custom            a response written by a user
"""
