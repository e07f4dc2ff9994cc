"""Newton's step for the streams W, the factor of the covariance Q = W W^H.

The step maximises the quadratic model of f(Q) - p tr Q, and keeps tr Q to first order. For a change
X in W, with R_a, R_b and the gradient S as in `certificate`, that model is

    2 Re tr X^H (S - p I) W + tr X^H (S - p I) X - c(R_a) + c(R_b)
    c(R) = tr(X^H R X W^H R W) + Re tr(W^H R X W^H R X)

Mixing the streams unitarily leaves Q as it is, so the model is flat in some directions. To be rid
of them, the basis is turned until W is an upper triangle with a real diagonal, and X is sought as a
lower one. That leaves 2 d r - r² real unknowns for r streams in d dimensions. It also keeps the
strong streams, the weak ones and the unused dimensions on coordinates of their own, where their
very different scales cost no digits.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from mcsec.numerics.complexes import Split
from mcsec.solver.linalg import (
    barrier,
    largest,
    reflected,
    reflector,
    solve_symmetric,
    summed,
    unpacked,
    where,
)


def triangular(
    streams: Complex[Split, "stream d draw"], vectors: Complex[Split, "vector d draw"]
) -> tuple[Complex[Split, "stream d draw"], Complex[Split, "vector d draw"]]:
    """Turn the basis so that stream j ends at entry j, by QR with pivots, and `vectors` with it.

    The streams are reordered so that their last entries fall, and those entries are made positive.
    """
    count, dimensions, _ = streams.shape
    entries = jnp.arange(dimensions)[:, None]
    names = jnp.arange(count, dtype=streams.real.dtype)[:, None]

    def clear(held: tuple[Split, Split], index: Array) -> tuple[tuple[Split, Split], Split]:
        streams, vectors = held
        is_left = entries >= index
        squares = barrier(summed(jnp.where(is_left[None], streams.square(), 0), 1))
        name = barrier(largest(jnp.where(squares == largest(squares)[None], names, 0)))
        is_pivot = (names == name[None])[:, None]
        pivot = barrier(where(is_pivot, streams).map(summed))
        mirror, size = reflector(where(is_left, pivot), index)
        # The reflection leaves entry `index` with the opposite phase to the mirror's.
        phase = mirror[index]
        height = jnp.sqrt(phase.square())
        turn = barrier(where(height > 0, phase.conj() * (-1 / height)))
        last = Split(jnp.where(entries == index, size[None], 0), jnp.zeros_like(pivot.imag))
        rest = reflected(where(~is_pivot, streams), mirror[None], 1)
        held = barrier((rest, reflected(vectors, mirror[None], 1)))
        return held, where(is_left, last, pivot * turn[None])

    (_, vectors), streams = lax.scan(clear, (streams, vectors), jnp.arange(count))
    return streams, vectors


@cache
def _places(count: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """List the stream and the entry of each complex unknown. The real ones, the diagonal, lead."""
    stream, entry = np.triu_indices(count, 1, dimensions)
    return np.r_[:count, stream], np.r_[:count, entry]


def _picked(matrix: Split, rows: np.ndarray, columns: np.ndarray) -> Split:
    places = (rows * matrix.shape[1] + columns).astype(np.int32)
    return matrix.map(
        lambda x: x.reshape(-1, *x.shape[2:]).at[places].get(mode="promise_in_bounds")
    )


def as_unknowns(change: Complex[Split, "stream d *more"]) -> Float[Array, " unknown *more"]:
    """List the lower triangle's real parts, and then its imaginary parts off the diagonal."""
    count, dimensions = change.shape[:2]
    entries = _picked(change, *_places(count, dimensions))
    return jnp.concatenate([entries.real, entries.imag[count:]])


def as_change(
    numbers: Float[Array, " unknown *more"], count: int, dimensions: int
) -> Complex[Split, "stream d *more"]:
    """Undo `as_unknowns`."""
    stream, entry = _places(count, dimensions)
    real, imag = np.zeros((2, count, dimensions), np.int32) + len(numbers)
    real[stream, entry] = np.arange(len(stream))
    imag[stream[count:], entry[count:]] = np.arange(len(stream), len(numbers))
    padded = barrier(jnp.concatenate([numbers, jnp.zeros_like(numbers[:1])]))
    return Split(*(padded.at[places].get(mode="promise_in_bounds") for places in (real, imag)))


def model(
    streams: Complex[Split, "stream d draw"],
    responses: Float[Array, "d d 2 draw"],
    price: Float[Array, " draw"],
    damping: Float[Array, " draw"],
) -> tuple[Float[Array, "unknown unknown draw"], Float[Array, "unknown draw"]]:
    """Return half the model's curvature, negated, and half its slope.

    `responses` holds R_a and R_b, packed. Only the curvature's upper triangle is filled. As in
    Levenberg and Marquardt's method, `damping` times R_b + p I is added to p I - S.
    """
    count, dimensions, _ = streams.shape
    stream, entry = _places(count, dimensions)
    r = barrier(unpacked(responses))
    both = streams[..., None, :]
    wr = barrier((both.conj()[:, :, None] * r[None]).map(lambda x: summed(x, 1)))
    wrw = barrier((wr[:, None] * both[None]).map(lambda x: summed(x, 2)))
    # The term in p I - S joins those of R_a and R_b as -I on the diagonal of W^H R W.
    ones = np.eye(count, dtype=price.dtype)[..., None, None]
    wrw = barrier(
        Split(
            wrw.real - ones * jnp.stack([jnp.ones_like(damping), 1 + damping])[None, None], wrw.imag
        )
    )

    def block(rows: slice, columns: slice, sign: int) -> Split:
        w, i = stream[rows, None], entry[rows, None]
        v, k = stream[None, columns], entry[None, columns]
        plain = _picked(r, i, k) * _picked(wrw, v, w)
        crossed = _picked(wr, w, k) * _picked(wr, v, i)
        terms = plain + crossed if sign > 0 else plain - crossed
        return terms.map(lambda x: x[:, :, 0] - x[:, :, 1])

    every, imaginary = slice(None), slice(count, None)
    top = barrier((block(every, every, 1).real, -block(every, imaginary, 1).imag))
    corner = barrier(block(imaginary, imaginary, -1).real)
    bottom = jnp.pad(corner, [(0, 0), (len(stream), 0), (0, 0)])
    curvature = jnp.concatenate([jnp.concatenate(top, 1), bottom])
    curvature += (
        np.eye(len(curvature), dtype=price.dtype)[..., None]
        * (price + jnp.abs(price) * damping)[None, None]
    )
    slope = (wr[:, :, 0] - wr[:, :, 1]).conj() - streams * price[None, None]
    return curvature, as_unknowns(barrier(slope))


def along_the_limit(
    curvature: Float[Array, "unknown unknown draw"],
    slope: Float[Array, "unknown draw"],
    streams: Complex[Split, "stream d draw"],
) -> tuple[Float[Array, "unknown draw"], Bool[Array, " draw"]]:
    """Solve for the step that the slope asks for, among those that keep tr Q to first order.

    Return it, and whether the model is concave.
    """
    system = jnp.concatenate([curvature, slope[:, None], as_unknowns(streams)[:, None]], 1)
    steps, products, is_concave = solve_symmetric(system)
    return steps[:, 0] - steps[:, 1] * barrier(products[1, 0] / products[1, 1])[None], is_concave
