"""Users' own channels: files and arrays, checked once and then read a piece at a time."""

from mcsec.channels.files.link import MAX_ANTENNAS
from mcsec.channels.files.pairs import ChannelPairs, open_pairs
from mcsec.channels.files.source import anchor
from mcsec.channels.files.vector import read_vector

__all__ = ["MAX_ANTENNAS", "ChannelPairs", "anchor", "open_pairs", "read_vector"]
