"""The paper's recipe as printed, batched, for NumPy or for jax.numpy."""


def printed_recipe(xp, h_r, h_e, eps, power):
    norm_r, norm_e = xp.linalg.norm(h_r, axis=-1), xp.linalg.norm(h_e, axis=-1)
    a, b, c, d = power * norm_e**2, power * norm_r**2, eps / norm_r, eps / norm_e
    r = xp.abs(xp.sum(h_e.conj() * h_r, axis=-1)) / (norm_r * norm_e)
    s = xp.sqrt(1 - r**2)
    z0 = xp.minimum(xp.maximum(c, s), 1)
    p0, p1, p2 = 1 + b * c**2, -4 * b * c, 4 * b + 2 * b * c**2 + 2
    q0, q1 = 1 + a * (s + d) ** 2, 4 * a * r * (s + d)
    q2, q3, q4 = 2 - 2 * a + 6 * a * r**2 + 2 * a * d**2, 4 * a * r * (d - s), 1 + a * (d - s) ** 2
    rest = [
        2 * p2 * q0 - 2 * p0 * q2,
        3 * p1 * q0 + p2 * q1 - p1 * q2 - 3 * p0 * q3,
        4 * p0 * q0 + 2 * p1 * q1 - 2 * p1 * q3 - 4 * q4 * p0,
        3 * p0 * q1 + p1 * q2 - p2 * q3 - 3 * q4 * p1,
        2 * p0 * q2 - 2 * q4 * p2,
        p0 * q3 - q4 * p1,
    ]
    top = -xp.stack(rest, axis=-1) / (p1 * q0 - p0 * q1)[:, None]
    shift = xp.broadcast_to(xp.eye(5, 6), (len(top), 5, 6))
    roots = xp.linalg.eigvals(xp.concatenate([top[:, None], shift], axis=1)).real.T
    x0 = ((1 - xp.sqrt(1 - z0**2)) / z0)[None]
    x = xp.concatenate([x0, xp.clip(roots, x0, 1)]).T
    z = 2 * x / (1 + x**2)
    a, b, c, d, r, s = (column[:, None] for column in (a, b, c, d, r, s))
    g = (1 + b * (z - c) ** 2) / (1 + a * (r * z - s * xp.sqrt(xp.abs(1 - z**2)) + d) ** 2)
    return xp.maximum(xp.log2(g.max(axis=1)), 0)
