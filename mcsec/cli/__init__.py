"""The `mcsec` command: arguments in, tables out."""

from mcsec.cli.app import main

__all__ = ["main"]
