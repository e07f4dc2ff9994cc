"""A cell: one point of a study's sweeps, at which every key has a single value."""

from collections.abc import Mapping
from typing import NamedTuple

from mcsec.functions.loading import UserFunction


class Sizes(NamedTuple):
    """The numbers of transmit antennas (n), eavesdroppers (K) and antennas on each of them (m)."""

    antennas: int
    eavesdroppers: int = 1
    eavesdropper_antennas: int = 1

    @property
    def is_single(self) -> bool:
        """Whether there is one eavesdropper with one antenna, as in the paper."""
        return self.eavesdroppers * self.eavesdropper_antennas == 1

    @property
    def entries(self) -> int:
        """How many complex numbers h_r and h_e hold together."""
        return self.antennas * (1 + self.eavesdroppers * self.eavesdropper_antennas)


class FadingLaw(NamedTuple):
    """The keys that define the built-in Gaussian fading, before any gain."""

    antennas: int
    k_factor_r: float = 0.0
    k_factor_e: float = 0.0
    angle_r_deg: float = 0.0
    angle_e_deg: float = 0.0
    antenna_correlation: float = 0.0
    link_correlation: float = 0.0

    @property
    def is_iid_rayleigh(self) -> bool:
        return not (
            self.k_factor_r or self.k_factor_e or self.antenna_correlation or self.link_correlation
        )


class Cell(NamedTuple):
    """The value of each study key that can affect a cell's numbers. docs/study.md defines them.

    Where the study names a function, the cell holds it loaded.
    """

    antennas: int
    eavesdroppers: int
    eavesdropper_antennas: int
    power_db: float
    noise_db: float
    eps_r: float
    eps_e: float
    uncertainty: str
    coverage: float
    error_correlation: float
    judged: str
    gain_r_db: float
    gain_e_db: float
    distance_r: float | None
    distance_e: float | None
    path_loss_exponent: float
    path_loss_db: float
    k_factor_r: float
    k_factor_e: float
    angle_r_deg: float
    angle_e_deg: float
    antenna_correlation: float
    link_correlation: float
    primary_users: int
    interference_db: float | None
    gain_p_db: float
    eps_p: float
    antenna_share: float
    signal_share: float
    method: str
    dtype: str
    keep: int
    fading: UserFunction | None
    scheme: str | UserFunction
    metrics: Mapping[str, UserFunction | None]  # None is a built-in one, or a scheme's entry.
    distributions: tuple[str, ...]
    parameters: Mapping[str, float]
    # Some cell of the study has several eavesdroppers, so functions get h_e as (K, m, n) in all.
    any_several: bool
    study_keys: frozenset[str]  # For a function whose argument is named like one of them.

    @property
    def sizes(self) -> Sizes:
        return Sizes(self.antennas, self.eavesdroppers, self.eavesdropper_antennas)

    @property
    def law(self) -> FadingLaw:
        return FadingLaw(*(getattr(self, name) for name in FadingLaw._fields))

    @property
    def has_limits(self) -> bool:
        """Whether primary users or a share for each antenna limit what may be sent."""
        return self.primary_users > 0 or self.antenna_share < 1

    @property
    def is_plain(self) -> bool:
        """Whether the errors are spherical and only the total power is limited."""
        return not (self.error_correlation or self.has_limits)
