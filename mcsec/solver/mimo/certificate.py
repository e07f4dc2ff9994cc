"""A bound on the capacity from any covariance Q of trace 1, which meets its rate at the optimum.

Write R_a = (I + A Q)^-1 A and likewise R_b, so that S = R_a - R_b is the gradient of the rate f.
Take a price p with p I - S positive definite, and split that matrix as M + N, with both parts
positive semidefinite and N <= p I. Raise A until R_a becomes R_a + M. The raised receiver is no
worse than A. It is no worse than B either, as its gradient p I - N is positive semidefinite, so its
rate is concave, and lies below its tangent at Q:

    C <= f(Q) - log(1 - tr M (Q + Q A Q)) + p - tr S Q

The logarithm bounds what the raise adds to f(Q). This is the channel enhancement of Liu and Shamai
(2009). At the optimum p = tr S Q and M Q = 0, and the bound is f(Q).

With N = 0 the logarithm would multiply every error in S by the SNR. So the split is made among the
columns of the Cholesky factor of p I - S, in a basis whose first vectors span Q. The short columns
go to N, where they cost nothing. The long ones go to M, and have only zeros where Q is large.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float

from mcsec.numerics.complexes import Split
from mcsec.solver.linalg import barrier, summed


def enhancement(
    gradient: Float[Array, "d d draw"],
    price: Float[Array, " draw"],
    streams: Complex[Split, "stream d draw"],
    strength: Float[Array, " draw"],
) -> Float[Array, " draw"]:
    """Bound the logarithm above, or return infinity if `price` is too low for a proof.

    The gradient is packed. The streams are a triangle, so column j meets only the streams from j
    on, in their entries from j on. `strength` is at least the largest eigenvalue of A.
    """
    dimensions, count = len(gradient), streams.shape[0]
    order = jnp.arange(dimensions)[:, None]

    def eliminate(rest: Array, index: Array) -> tuple[Array, Array]:
        row, column = (jnp.where(order >= index, x, 0) for x in (rest[index], rest[:, index]))
        row, column, half = barrier((row, column, 0.5 / rest[index, index]))
        real, imag = barrier(((column + row) * half[None], (column - row) * half[None]))
        square = summed(row * row + column * column) * half
        return barrier(rest - real[:, None] * row[None] - imag[:, None] * column[None]), square

    matrix = jnp.where(order[:, None] == order[None], price[None, None], 0) - gradient
    _, squares = lax.scan(eliminate, matrix, jnp.arange(dimensions))
    is_long = squares[:count] * count > price[None]
    # By Cauchy and Schwarz, l^H Q l <= |l|² met, and l^H Q A Q l is at most that times `heard`.
    powers, is_later = streams.square(), order[None] >= order[:count, None]
    met = barrier(summed(jnp.where(is_later, barrier(summed(powers))[None], 0), 1))
    heard = summed(jnp.where(is_later[:, :count], barrier(summed(powers, 1))[None], 0), 1)
    costs = squares[:count] * met * (1 + barrier(heard) * strength[None])
    trace = summed(jnp.where(is_long, costs, 0))
    # A column's square has the sign of its pivot. Below 1 / 2, -log(1 - x) is at most 2 x.
    is_proof = jnp.all((squares > 0) & (squares < jnp.inf), axis=0) & (trace < 0.5)
    return jnp.where(is_proof, 2 * trace, jnp.inf)
