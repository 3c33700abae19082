"""`python -m lisa_stages` is the `lisa` command."""

from lisa_stages.cli import main

main()
