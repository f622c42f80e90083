"""The scikit-learn front: all that users pass in is checked here.

base, predicting          what all estimators with a model share
sparse                    the fit of one support, for `regressor` and `classifier`
bayesian                  the average over supports, with its `progress` bar
validation, dask_input, by_name, folds      users' arguments become clean ones
stand_ins                 a large Dask table becomes a few rows, for least squares
problems, fitting         a likelihood and the settings become a finished fit
summarise, selector       what `summary` says, and what `SelectFromModel` reads
least_squares             `LqRegression` and `lq_path`
"""
