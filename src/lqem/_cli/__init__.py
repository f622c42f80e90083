"""The command line: arguments to table to estimator to report."""
