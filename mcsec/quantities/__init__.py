"""The table of built-in quantities, which the study key `metrics` chooses from.

A new quantity is a file here and an entry below. Studies are checked without importing JAX, so an
entry only names the class, which is a `steps.interfaces.Metric`.
"""

from typing import NamedTuple

RATE = "bit/s/Hz"
# What a metric may take of a transmission. A scheme that only states its rate has none of them.
OF_A_BEAM = ("rate_r", "rate_e", "beam", "signal_power", "noise_covariance")


class Entry(NamedTuple):
    builder: str
    meaning: str
    units: str


QUANTITIES = {
    "rate_r": Entry("mcsec.quantities.built_in:ReceiverRate", "receiver's rate", RATE),
    "rate_e": Entry("mcsec.quantities.built_in:EavesdropperRate", "best eavesdropper's rate", RATE),
    "signal_power": Entry("mcsec.quantities.built_in:SignalPower", "signal power over noise", "1"),
}
