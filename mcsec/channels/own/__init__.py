"""The user's own channels and links, from files or arrays.

`open_pairs` checks every draw once and returns `ChannelPairs`, which then reads any range of draws.
`read_vector` reads one channel for the command line.
"""

from mcsec.channels.own.pairing import open_pairs
from mcsec.channels.own.pairs import ChannelPairs
from mcsec.channels.own.vector import read_vector

__all__ = ["ChannelPairs", "open_pairs", "read_vector"]
