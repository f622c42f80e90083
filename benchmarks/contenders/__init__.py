"""One adapter per contender. Each function is named after the job that it does."""
