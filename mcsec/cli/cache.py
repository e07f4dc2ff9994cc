"""The former home of `remove_broken_entries`."""

from mcsec.numerics.cache import remove_broken_entries

__all__ = ["remove_broken_entries"]
