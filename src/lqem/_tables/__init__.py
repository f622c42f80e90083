"""A table becomes X, y and a model, and a fit that knows its table.

front                `read_table` and `fit_table`, and the order of the work
source               a path or a DataFrame becomes a table
options, notes       what the user asks, and what the user is told
flags, marks         which columns mark values beyond a limit: by the table, and by the options
censoring            a column of numbers, read together with those
target, classes      y, and the parts that say how it is seen
features, recipe     which columns become terms; and how, in a form that is saved
rows, model          weights and offsets; the prior, and the parts for what the features hide
task                 all that put together: the rows, X, y and the model
fitting              the fits, and R² on held-out rows
hints                checks of a fit for what a table cannot show for sure, with `response_hints`
result, saving       `TableFit`, which predicts from tables; saved models
"""
