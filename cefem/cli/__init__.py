"""The `cefem` command."""

from cefem.cli.app import main

__all__ = ["main"]
