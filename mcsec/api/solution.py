"""`solve`: the optimum for one channel pair or a batch, from NumPy to NumPy."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from mcsec.api.arguments import Numbers, check_concrete
from mcsec.api.iterative import solve_cone_program, solve_with_noise
from mcsec.errors import InputError
from mcsec.numerics.batches import compiled, in_batches
from mcsec.solver.explicit.beams import tilt_and_rate
from mcsec.solver.explicit.geometry import (
    Geometry,
    beam_at,
    decompose,
    inner,
    is_positive,
    polar,
    z_at,
)

# A NumPy array, or a NumPy scalar for a single problem.
Values: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Solution:
    """The best transmission that `solve` found, and the rate that it guarantees.

    Every field has the batch's shape, followed by the axes given here.

    Attributes
    ----------
    rate : ndarray
        The worst-case secrecy rate, never negative.
    upper_bound : ndarray
        A rate that no beam or covariance exceeds. It is `rate` where the solution is explicit, and
        NaN with `artificial_noise`.
    positive : ndarray
        Whether some power gives a positive rate. With one eavesdropper, that is Theorem 1. With
        `artificial_noise`, it says only whether this power does.
    beamformer : ndarray
        (n,) The unit vector u, up to a phase. It is zeros where `positive` is false.
    z : ndarray
        `abs(u^H h_r) / norm(h_r)`, or 0 where the beam is zeros.
    power, signal_power : ndarray
        The power P that was allowed, and what the beam uses, both linear. Limits or artificial
        noise can make that less than P, and it is 0 where the beam is zeros.
    covariance : ndarray
        (n, n) The signal's covariance `signal_power * u u^H`, computed on access.
    noise_covariance : ndarray
        (n, n) That of the artificial noise. Without `artificial_noise`, it is read-only zeros.
    worst_h_r, worst_h_e : ndarray
        Channels within the errors at which `rate` is attained, or the estimates where the beam
        is zeros. Their axes are those of `h_r` and `h_e`. They are NaN where noise is sent.
    """

    rate: Values
    positive: Values
    beamformer: Values
    z: Values
    worst_h_r: Values
    worst_h_e: Values
    power: Values
    upper_bound: Values = None
    signal_power: Values = None
    noise_covariance: Values = None

    def __post_init__(self) -> None:
        if self.upper_bound is None:
            object.__setattr__(self, "upper_bound", self.rate)
        if self.signal_power is None:
            object.__setattr__(self, "signal_power", np.multiply(self.power, self.positive))
        if self.noise_covariance is None:
            # Every entry is a view of one zero, so a large batch takes no memory.
            shape = np.shape(self.beamformer)
            shape += shape[-1:]
            zeros = np.ndarray(shape, complex, bytes(16), strides=(0,) * len(shape))
            object.__setattr__(self, "noise_covariance", zeros)

    @property
    def covariance(self) -> np.ndarray:
        """The signal's covariance, of shape (..., n, n)."""
        u = self.beamformer
        return (
            np.asarray(self.signal_power)[..., None, None]
            * u[..., :, None]
            * u[..., None, :].conj()
        )


def solve(
    h_r: Numbers,
    h_e: Numbers,
    *,
    eps: Numbers = None,
    eps_r: Numbers = None,
    eps_e: Numbers = None,
    power: Numbers = None,
    power_db: Numbers = None,
    method: str = "companion",
    several: bool = False,
    shape_r: Numbers = None,
    shape_e: Numbers = None,
    h_p: Numbers = None,
    eps_p: Numbers = None,
    interference: Numbers = None,
    antenna_share: Numbers = None,
    artificial_noise: bool = False,
) -> Solution:
    """Maximise the secrecy rate that holds for every channel within the error of its estimate.

    Arguments may be lists, NumPy or JAX arrays, and their leading axes broadcast. The work is in
    float64, whatever JAX's precision flag says. Against one eavesdropper with one antenna, and with
    no shape or limit, the solution is Li and Petropulu's explicit one (docs/mathematics.md).
    Otherwise a cone program is solved and bounded from both sides (docs/several-eavesdroppers.md),
    with a warning if the bounds stay over 1e-7 bit apart.

    Parameters
    ----------
    h_r, h_e : array_like
        (..., n) The estimated channels of the receiver and of the eavesdropper.
    eps, eps_r, eps_e : array_like, optional
        The radii of their error balls, 0 by default. `eps` sets both, and can't stand beside
        either.
    power, power_db : array_like
        The transmit power over unit noise, linear or in dB. Give exactly one.
    method : {"companion", "bracket"}
        How the explicit solution is found: from all six eigenvalues, as in the paper, or from the
        feasible root alone. The answer is the same, and "bracket" is faster on large batches.
    several : bool
        Read `h_e` as (..., K, m, n): K eavesdroppers with m antennas each, of whom the best sets
        the rate. `eps_e` then broadcasts against (..., K), so that each can have its own Frobenius
        ball, and `eps` against (...).
    shape_r, shape_e : array_like, optional
        (..., n, n) Make the errors ellipsoids: an antenna's error is `eps * shape @ d`, where all
        the d of one link lie in one unit ball. The default is I, and a singular shape is fine.
    h_p : array_like, optional
        (..., J, n) The estimated channels of J primary users. It goes with `interference`.
    eps_p, interference : array_like, optional
        (...) The radius of the primary users' error balls, 0 by default, and the most power that
        each may hear at its worst error, linear. Both are the same for all J.
    antenna_share : array_like, optional
        The greatest share of `power` that one antenna may send, above 0 and at most 1.
    artificial_noise : bool
        Choose the beam, its power and the covariance of artificial noise together. The design
        guarantees `rate`, but nothing proves it the best, and one that didn't converge is warned
        of. It takes no shape or limit.

    Returns
    -------
    Solution
        A `Solution` of NumPy arrays.

    Notes
    -----
    For a (3, n) array, `h_e[:, None, :]` is three eavesdroppers, and `h_e[None, :, :]` is one with
    three antennas, or three who pool their signals. Larger problems than these are refused:

    | With | Limits |
    | --- | --- |
    | Several eavesdroppers, or primary users | n ≤ 4,096, K m ≤ 256, min(n, K m + J + 1) ≤ 65 |
    | Primary users, also | J ≤ 64, K ≤ 64 |
    | Shapes or `antenna_share`, also | n ≤ 64, K ≤ 64 |
    | `artificial_noise` | n ≤ 256, K m ≤ 64, min(n, K m + 1) ≤ 12 |

    Two columns of shape (n, 1) are n problems of one antenna. Up to n = 512 that warns: write
    `h[..., 0]` for one problem, or `h[..., None]` if one antenna is meant.

    The first call compiles for a few seconds, as does the first with a batch, with many more
    antennas, or with a new shape of cone program. A new shape of joint design takes about 25 s.

    Examples
    --------
    >>> import mcsec
    >>> h_r, h_e = [1 + 1j, 0.5, -1j, 0.2], [0.3, 1j, 0.4, -0.6]
    >>> solution = mcsec.solve(h_r, h_e, eps=0.1, power_db=[0, 10, 20])
    >>> solution.rate.round(3)
    array([1.881, 4.674, 7.086])
    >>> solution.beamformer.shape
    (3, 4)
    """
    given = dict(locals())
    del given["method"], given["artificial_noise"]
    if method not in ("companion", "bracket"):
        raise InputError(f'method must be "companion" or "bracket", not {method!r}.')
    batch = check_concrete(**given)
    if artificial_noise:
        fields = solve_with_noise(batch)
    elif batch.problems.is_explicit:
        fields = solve_explicitly(batch.problems, method)
    else:
        fields = solve_cone_program(batch)
    if not several:
        fields["worst_h_e"] = fields["worst_h_e"][:, 0, 0]
    return Solution(**{name: batch.unflatten(rows) for name, rows in fields.items()})


def solve_explicitly(problems: Any, method: str) -> dict[str, np.ndarray]:
    """Apply Li and Petropulu's formulas. Returns a `Solution`'s fields, one problem to a row."""
    h_r, h_e, eps_r, eps_e, power, *_ = problems
    h_e, eps_e = h_e[:, 0, 0], eps_e[:, 0]
    count, antennas = h_r.shape
    # One array each way keeps a call cheap, and padding the antennas keeps compilations few.
    packed = np.zeros((count, 2, 2 + max(4, 1 << (antennas - 1).bit_length())), complex)
    packed[:, 0, 0], packed[:, 1, 0], packed[:, 0, 1] = eps_r, eps_e, np.sqrt(power)
    packed[:, 0, 2 : 2 + antennas], packed[:, 1, 2 : 2 + antennas] = h_r, h_e
    _rescale_extremes(packed)
    if count == 1:
        with jax.enable_x64(True):
            found = np.array(_solve_one(method, packed))
    else:
        found = in_batches(compiled(_solve_packed, method), packed)
    rate, positive, z = found[:, :3].real.T.copy()
    phase_e, beam = found[:, 3:4], found[:, 4 : 4 + antennas]
    return {
        "rate": rate,
        "positive": positive > 0,
        "beamformer": beam,
        "z": z,
        # The worst errors lie along the beam, whose own phase makes u^H h_r real and positive.
        "worst_h_r": h_r - eps_r[:, None] * beam,
        "worst_h_e": (h_e + eps_e[:, None] * phase_e * beam)[:, None, None],
        "power": power,
        "signal_power": power * positive,
    }


def _rescale_extremes(packed: np.ndarray) -> None:
    """Rescale problems near the ends of float64: XLA takes subnormals for 0, and norms overflow."""
    sizes = np.abs(packed[:, :, 2:].view(float)).max(axis=2)
    if not np.count_nonzero((sizes < 1e-250) | (sizes > 1e300)):
        return
    scale = np.where(sizes[:, 0] < 1e-250, 2.0**300, np.where(sizes[:, 0] > 1e300, 2.0**-20, 1.0))
    with np.errstate(divide="ignore", over="ignore"):
        # What is capped here is so much stronger than h_r that its exact size can't matter.
        packed[:, :, 2:] *= np.minimum(scale[:, None], 1e303 / sizes)[:, :, None]
        packed[:, :, 0] = np.minimum(packed[:, :, 0].real * scale[:, None], 1e305)
    packed[:, 0, 1] /= scale


def _solve_packed(
    method: str, packed: Complex[Array, "draw 2 width"]
) -> Complex[Array, "draw width+2"]:
    """Solve problems that are packed into one array, and pack the answers into another.

    A problem's rows are [eps_r, sqrt(P), *h_r] and [eps_e, 0, *h_e]. Its answer is
    [rate, positive, z, the phase of u^H h_e, *u].
    """
    h_r, h_e = packed[:, 0, 2:], packed[:, 1, 2:]
    lengths, plane = decompose(h_r, h_e)
    geometry = Geometry(*lengths, *packed[:, :, 0].real.T)
    tilt, rate = tilt_and_rate(method, 1 / packed[:, 0, 1].real, *geometry)
    positive = is_positive(geometry)
    beam = jnp.where(positive[:, None], beam_at(tilt, plane), 0)
    size, phase = polar(inner(beam, h_e)[:, None])
    columns = rate, positive, z_at(tilt, geometry), jnp.where(size > 0, phase[:, 0], 1)
    return jnp.column_stack([*(column.astype(beam.dtype) for column in columns), beam])


_solve_one = jax.jit(_solve_packed, static_argnums=0)
