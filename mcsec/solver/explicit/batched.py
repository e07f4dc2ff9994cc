"""A design's tilts and rates for arrays of any length."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from mcsec.numerics.batches import compiled, in_batches
from mcsec.solver.explicit.beams import TILTS
from mcsec.solver.explicit.geometry import Geometry, rate_at

Batch = Float[Array, " draw"]


def tilts_and_rates(
    design: str, geometry: Geometry, noise_std: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The design's tilt and its rate. Arguments are NumPy, and broadcast."""
    *lengths, noise_std = (np.asarray(x, float) for x in np.broadcast_arrays(*geometry, noise_std))
    # The eigenvalues compile sooner that way, and run no slower.
    program = compiled(tilt_and_rate, design, many_loops=design == "companion")
    tilt, rate = in_batches(program, *map(np.ravel, (noise_std, *lengths)))
    return tilt.reshape(noise_std.shape), rate.reshape(noise_std.shape)


def tilt_and_rate(design: str, noise_std: Batch, *lengths: Batch) -> tuple[Batch, Batch]:
    """The same on the device, for one-dimensional arrays."""
    geometry = Geometry(*lengths)
    tilt = TILTS[design](geometry)(noise_std)
    return tilt, rate_at(tilt, geometry, noise_std)
