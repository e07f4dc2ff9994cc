"""mcsec's own algorithm for a Rayleigh study, in parallel fast-math Numba.

It makes the same draws and the same tally, and like mcsec finds each root in float32 and its rate
in float64. Each stage is a short loop over a batch that fits the first-level cache, which is the
form that LLVM vectorises. It leaves out the rescaling and the bisection that keep mcsec right at
extreme magnitudes, which Rayleigh draws don't need.
"""

import math

import numpy as np
from numba import get_num_threads, njit, prange, types
from numba.extending import intrinsic

from mcsec.channels.rayleigh import Rayleigh
from mcsec.numerics.quantiles import OCTAVES, PIECE_BITS, PIECES
from mcsec.solver.explicit.sextic import SETTLED
from mcsec.statistics.histogram import LOWEST_OCTAVE, OCTAVE_BITS, PER_OCTAVE, bin_range
from mcsec.statistics.quantity import SECRECY_RATE

BINS = len(bin_range(SECRECY_RATE.span))
BATCH = 256
FAST = {"fastmath": True, "error_model": "numpy"}
inlined = njit(inline="always", **FAST)
u32, f32 = np.uint32, np.float32
SMALL, FLAT = f32(SETTLED[32]), f32(2.0**-56)


def _bitcast(source, result):
    @intrinsic
    def cast(context, value):
        def emit(context, builder, signature, arguments):
            return builder.bitcast(arguments[0], context.get_value_type(result))

        return result(source), emit

    return cast


to_bits, from_bits = _bitcast(types.float64, types.int64), _bitcast(types.int64, types.float64)
ATANH = tuple(2 / math.log(2) / (2 * k + 1) for k in range(10))


@inlined
def _mix(a, b, turn):
    a = u32(a + b)
    return a, u32(u32(u32(b << u32(turn)) | u32(b >> u32(32 - turn))) ^ a)


@inlined
def _rounds(a, b, turns, key_a, key_b):
    a, b = _mix(a, b, turns[0])
    a, b = _mix(a, b, turns[1])
    a, b = _mix(a, b, turns[2])
    a, b = _mix(a, b, turns[3])
    return u32(a + key_a), u32(b + key_b)


@njit(**FAST)
def _draw(stream, first, table, high, low, out):
    """Seed 0, and fewer than 2³² draws."""
    parity, odd, even = u32(0x1BD11BDA), (13, 15, 26, 6), (17, 29, 16, 24)
    for i in range(BATCH):
        a, b = _rounds(u32(stream << 16), u32(u32(first) + u32(i)), odd, u32(0), u32(parity + 1))
        a, b = _rounds(a, b, even, parity, u32(2))
        a, b = _rounds(a, b, odd, u32(0), u32(3))
        a, b = _rounds(a, b, even, u32(0), u32(parity + 4))
        high[i], low[i] = _rounds(a, b, odd, parity, u32(5))
    shift = 52 - PIECE_BITS
    for i in range(BATCH):
        bits = to_bits(((high[i] & 0x7FFFFFFF) + ((low[i] >> 1) + 0.5) * 2.0**-31) * 2.0**-31)
        row = table[(bits >> shift) - ((1023 - OCTAVES) << PIECE_BITS) + (high[i] >> 31) * PIECES]
        x = (bits & ((1 << shift) - 1)) * 2.0**-shift
        out[i] = row[0] + x * (row[1] + x * (row[2] + x * (row[3] + x * (row[4] + x * row[5]))))


@inlined
def _falling_root(c0, c1, c2):
    radical = np.sqrt(max(c1 * c1 - 4.0 * c0 * c2, 0.0)) + max(abs(c1), 1e-300)
    return (c0 + c0 if c1 <= 0 else radical) / (radical if c1 <= 0 else -(c2 + c2))


@inlined
def _product(a0, a1, a2, b0, b1, b2):
    return a0 * b0, a0 * b1 + a1 * b0, a0 * b2 + a1 * b1 + a2 * b0, a1 * b2 + a2 * b1, a2 * b2


@inlined
def _store_slope(n, d, out, at):
    out[at] = n[1] * d[0] - n[0] * d[1]
    out[at + BATCH] = 2 * (n[2] * d[0] - n[0] * d[2])
    out[at + 2 * BATCH] = 3 * (n[3] * d[0] - n[0] * d[3]) + n[2] * d[1] - n[1] * d[2]
    out[at + 3 * BATCH] = 4 * (n[4] * d[0] - n[0] * d[4]) + 2 * (n[3] * d[1] - n[1] * d[3])
    out[at + 4 * BATCH] = 3 * (n[4] * d[1] - n[1] * d[4]) + n[3] * d[2] - n[2] * d[3]
    out[at + 5 * BATCH] = 2 * (n[4] * d[2] - n[2] * d[4])
    out[at + 6 * BATCH] = n[4] * d[3] - n[3] * d[4]


@njit(**FAST)
def _set_up(ps, qs, gs, eps, starts, widths, parts):
    for i in range(BATCH):
        p, q, g, e = ps[i], qs[i], gs[i], 2 * eps
        stop = min(
            max(_falling_root(q - e, 2 * (p - g), -(q + e)), 0), p / (np.sqrt(p * p + q * q) + q)
        )
        rise = max(p * eps - g * (q - eps), 0)
        start = min(_falling_root(rise, -2 * q * eps, -(g * (q + eps) + p * eps)), stop)
        starts[i], widths[i] = start, stop - start
    for i in range(BATCH):
        p, q, g, e, t, width = ps[i], qs[i], gs[i], 2 * eps, starts[i], widths[i]
        w0, w1, w2 = 1 + t * t, 2 * t * width, width * width
        m0, m1, m2 = (
            q - e + t * (2 * (p - g) - (q + e) * t),
            2 * (p - g) * width - (q + e) * w1,
            -(q + e) * w2,
        )
        b0, b1, b2 = 2 * g * t + eps * w0, 2 * g * width + eps * w1, eps * w2
        n = _product(m0, m1, m2, m0 + 2 * b0, m1 + 2 * b1, m2 + 2 * b2)
        _store_slope(n, _product(w0, w1, w2, w0, w1, w2), parts, i)
        _store_slope(n, _product(b0, b1, b2, b0, b1, b2), parts, i + 7 * BATCH)


@inlined
def _taylor(c, i, x):
    value = c[6 * BATCH + i]
    slope = curvature = f32(0)
    for k in range(5, -1, -1):
        curvature, slope, value = (
            curvature * x + slope,
            slope * x + value,
            value * x + c[k * BATCH + i],
        )
    return value, slope, curvature


@inlined
def _stepped(c, i, x):
    value, slope, curvature = _taylor(c, i, x)
    radical = np.sqrt(abs(f32(9) * slope * slope - f32(24) * value * curvature))
    return min(max(x + f32(4) * value / max(radical - slope, FLAT), f32(0)), f32(1))


@njit(**FAST)
def _step(c, before, after):
    for i in range(BATCH):
        after[i] = _stepped(c, i, before[i])


@njit(**FAST)
def _roots(parts, power, c, x, y):
    for i in range(7 * BATCH):
        c[i] = parts[i] + power * parts[7 * BATCH + i]
    for i in range(BATCH):
        c0, c1, c2 = c[i], c[BATCH + i], c[2 * BATCH + i]
        radical = np.sqrt(max(c1 * c1 - f32(4) * c0 * c2, f32(0)))
        x[i] = min(max((c0 + c0) / max(radical - c1, FLAT), f32(0)), f32(1))
    _step(c, x, y)
    _step(c, y, x)
    unsettled = False
    for i in range(BATCH):
        unsettled |= abs(x[i] - y[i]) > SMALL * x[i]
    for i in range(BATCH if unsettled else 0):
        for _ in range(50):
            if abs(x[i] - y[i]) <= SMALL * x[i]:
                break
            y[i], x[i] = x[i], _stepped(c, i, x[i])


@njit(**FAST)
def _rates(ps, qs, gs, eps, power, starts, widths, x, rates):
    for i in range(BATCH):
        t, q, g = starts[i] + widths[i] * x[i], qs[i], gs[i]
        w = 1 + t * t
        margin, leak = (
            max(q - 2 * eps + t * (2 * (ps[i] - g) - (q + 2 * eps) * t), 0),
            2 * g * t + eps * w,
        )
        rates[i] = power * margin * (margin + 2 * leak) / (w * w + power * leak * leak)
    for i in range(BATCH):
        octave = to_bits((1 + rates[i]) * math.sqrt(2)) >> 52
        s = (rates[i] + (1 - from_bits(octave << 52))) / (rates[i] + (1 + from_bits(octave << 52)))
        z, a = s * s, ATANH
        z2 = z * z
        first = a[0] + a[1] * z + (a[2] + a[3] * z) * z2
        rest = a[4] + a[5] * z + (a[6] + a[7] * z) * z2 + (a[8] + a[9] * z) * (z2 * z2)
        rates[i] = np.int32(octave - 1023) + s * (first + rest * (z2 * z2))


@njit(**FAST)
def _count(rates, targets, bins, counts, sums):
    total, squares, (t0, t1, t2) = 0.0, 0.0, targets
    for i in range(BATCH):
        rate = rates[i]
        total, squares = total + rate, squares + rate * rate
        leading = (to_bits(rate) - 1) >> (52 - OCTAVE_BITS)
        bins[i] = (
            max(leading - (1023 + LOWEST_OCTAVE) * PER_OCTAVE + 2, 0)
            + (rate > t0)
            + (rate > t1)
            + (rate > t2)
        )
    for i in range(BATCH):
        counts[bins[i]] += 1
    sums[0], sums[1] = sums[0] + total, sums[1] + squares


@njit(**FAST)
def _share(first, stop, tables, eps, powers, targets, counts, sums):
    high, low, bins = np.empty(BATCH, u32), np.empty(BATCH, u32), np.empty(BATCH, u32)
    parts, c = np.empty(14 * BATCH, f32), np.empty(7 * BATCH, f32)
    rows = np.empty((6, BATCH))  # Indexed, since unpacking would hide that rows are contiguous.
    p, q, g, starts, widths = rows[0], rows[1], rows[2], rows[3], rows[4]
    x, y, rates = np.empty(BATCH, f32), np.empty(BATCH, f32), rows[5]
    for batch in range(first, stop):
        _draw(0, batch * BATCH, tables[0], high, low, p)
        _draw(1, batch * BATCH, tables[1], high, low, q)
        _draw(2, batch * BATCH, tables[2], high, low, g)
        _set_up(p, q, g, eps, starts, widths, parts)
        for cell in range(len(powers)):
            _roots(parts, f32(powers[cell]), c, x, y)
            _rates(p, q, g, eps, powers[cell], starts, widths, x, rates)
            _count(rates, targets, bins, counts[cell], sums[cell])


@njit(parallel=True, **FAST)
def _study(batches, threads, tables, eps, powers, targets):
    counts, sums = (
        np.zeros((threads, len(powers), BINS + 3), np.int32),
        np.zeros((threads, len(powers), 2)),
    )
    for k in prange(threads):
        _share(
            batches * k // threads,
            batches * (k + 1) // threads,
            tables,
            eps,
            powers,
            targets,
            counts[k],
            sums[k],
        )
    return counts.sum(axis=0), sums.sum(axis=0)


def mean_rates(draws, antennas, eps, powers):
    assert draws % BATCH == 0
    tables = Rayleigh.of(antennas, float).tables
    counts, sums = _study(draws // BATCH, get_num_threads(), tables, eps, powers, (0.5, 1.0, 2.0))
    assert (counts.sum(axis=1) == draws).all()
    return sums[:, 0] / draws
