"""`python -m relaxgen` is the `relaxgen` command."""

from relaxgen.cli.main import main

main()
