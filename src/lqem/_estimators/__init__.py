"""The scikit-learn front: all that users pass in is checked here.

base                      `fit`, shared by `regressor` and `classifier`
validation, dask_input, by_name, folds      users' arguments become clean ones
problems, fitting         a likelihood and the settings become a finished fit
summarise, selector       what `summary` says, and what `SelectFromModel` reads
least_squares             `LqRegression` and `lq_path`
"""
