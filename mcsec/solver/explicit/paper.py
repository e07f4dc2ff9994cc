"""Li and Petropulu's equations as they print them, which `mcsec.explain` shows.

No rate is computed from these, since they lose digits for nearly parallel channels and at high SNR.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Complex, Float

from mcsec.numerics.floats import hypot
from mcsec.numerics.polynomials import Polynomial
from mcsec.solver.explicit.companion import companion_matrix, eigenvalues
from mcsec.solver.explicit.geometry import Geometry, decompose


@jax.vmap
def printed_steps(
    h_r: Complex[Array, " n"],
    h_e: Complex[Array, " n"],
    eps_r: Float[Array, ""],
    eps_e: Float[Array, ""],
    power: Float[Array, ""],
    positive: Bool[Array, ""],
) -> dict[str, Array]:
    """Return the paper's intermediate results for each problem, by the fields of `Explanation`.

    They are the parameters (8), the conditions (10) and (11), the sextic (27), the matrix G (28)
    with its eigenvalues, and the candidates (29).
    """
    lengths, _ = decompose(h_r, h_e)
    norm = hypot(lengths.p, lengths.q)
    c, d, r = _ratio(eps_r, norm), _ratio(eps_e, lengths.g), _ratio(lengths.p, norm)
    sine = jnp.where(norm > 0, lengths.q / norm, 1)  # sqrt(1 - r²)
    z0 = jnp.maximum(c, sine)
    cosine0 = jnp.where(c > sine, jnp.sqrt(jnp.maximum((1 - c) * (1 + c), 0)), r)  # sqrt(1 - z0²)
    x0 = jnp.minimum(z0, 1) / (1 + cosine0)

    # Conditions (10) and (11), times norm(h_E) and divided again, so that h_E = 0 keeps the signs.
    g, lead, eps = lengths.g, norm - r * lengths.g, eps_r + eps_e
    start = jnp.minimum(z0, 1)
    times_g = [
        g * sine * start - lead * cosine0,
        g * sine * cosine0 + lead * start - eps,
        hypot(g * sine, lead) - eps,
    ]
    values = _ratio(jnp.stack(times_g), g)

    coefficients = sextic_in_x(Geometry(*lengths, eps_r, eps_e), power, r, sine)
    reduced = _without_leading_zeros(coefficients)
    roots = eigenvalues(reduced).joined()
    roots = roots[jnp.argsort(-roots.real)]
    return {
        "a": power * g**2,
        "b": power * norm**2,
        "c": c,
        "d": d,
        "r": r,
        "z0": z0,
        "conditions": jnp.stack([positive & (values[0] >= 0), positive & (values[0] < 0)]),
        "condition_values": values,
        "coefficients": jnp.stack(coefficients[::-1]),
        "companion": companion_matrix(reduced),
        "eigenvalues": roots,
        "candidates": jnp.append(x0, jnp.clip(roots.real, x0, 1)),
    }


def sextic_in_x(geometry: Geometry, power: Array, r: Array, sine: Array) -> Polynomial:
    """Return the coefficients of (27), which is F'(x) = 0 for the F of (26).

    The products sqrt(b) c and sqrt(a) d are kept whole, as they stay finite for a zero channel.
    """
    root_a, root_b, root_b_c, root_a_d = (
        jnp.sqrt(power) * length
        for length in (geometry.g, hypot(geometry.p, geometry.q), geometry.eps_r, geometry.eps_e)
    )
    p0 = 1 + root_b_c**2
    p1 = -4 * root_b * root_b_c
    p2 = 4 * root_b**2 + 2 * root_b_c**2 + 2
    q0 = 1 + (root_a * sine + root_a_d) ** 2
    q1 = 4 * root_a * r * (root_a * sine + root_a_d)
    q2 = 2 - 2 * root_a**2 + 6 * (root_a * r) ** 2 + 2 * root_a_d**2
    q3 = 4 * root_a * r * (root_a_d - root_a * sine)
    q4 = 1 + (root_a_d - root_a * sine) ** 2
    a0 = p1 * q0 - p0 * q1
    a1 = 2 * p2 * q0 - 2 * p0 * q2
    a2 = 3 * p1 * q0 + p2 * q1 - p1 * q2 - 3 * p0 * q3
    a3 = 4 * p0 * q0 + 2 * p1 * q1 - 2 * p1 * q3 - 4 * q4 * p0
    a4 = 3 * p0 * q1 + p1 * q2 - p2 * q3 - 3 * q4 * p1
    a5 = 2 * p0 * q2 - 2 * q4 * p2
    a6 = p0 * q3 - q4 * p1
    return a6, a5, a4, a3, a2, a1, a0


def _without_leading_zeros(polynomial: Polynomial) -> Polynomial:
    """Multiply by x until G exists, which moves the roots at infinity to 0."""
    stacked = jnp.stack(polynomial)
    stacked = jnp.roll(stacked, jnp.argmax(stacked[::-1] != 0))
    return (*stacked[:-1], jnp.where(stacked[-1] == 0, 1, stacked[-1]))


def _ratio(top: Array, bottom: Array) -> Array:
    return jnp.where(top == 0, 0, top / bottom)
