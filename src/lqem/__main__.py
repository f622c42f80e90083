"""`python -m lqem` is the `lqem` command."""

from lqem._cli.app import main

main()
