"""General solvers, called directly on the cone program of several eavesdroppers.

Each takes programs whose matrices are already built, and returns their rates and the seconds spent
in the solver alone. All keep their default tolerances, which are looser than mcsec's.
"""

import contextlib
import ctypes
import io
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Program(NamedTuple):
    """Minimise cost.x, where offset - matrix x lies in second-order cones of these sizes."""

    cost: np.ndarray
    matrix: sparse.csc_matrix
    offset: np.ndarray
    sizes: list[int]


def program(h_r, h_e, eps, power, shape=None, h_p=(), interference=None, antenna_share=None):
    """Over (Re w, Im w, omega, A, Y, b), and bounds on the norms that shapes and limits add.

    Every radius is `eps`, and both links have the same `shape`. The least cost is -2^(rate / 2).
    """
    size, root = 2 * len(h_r), np.sqrt(power)
    variables = np.eye(size + 4 + (shape is not None) + (len(h_p) > 0))
    w, (omega, a, y, b, *norms) = variables[:size], variables[size:]

    def heard(rows):
        rows = np.atleast_2d(rows)
        return np.block([[rows.real, rows.imag], [-rows.imag, rows.real]]) @ w

    length = norms[-1] if len(h_p) else omega
    error = root * eps * (omega if shape is None else norms[0])
    cones = [[0 * a, a + y, omega + b], [0 * a, a - y, omega - b], [length, *w]]
    cones += [[y - error, *heard(root * g)] for g in h_e]
    if shape is not None:
        cones.append([norms[0], *heard(shape.T)])
    if len(h_p):
        cones.append([omega - length])
        cones += [[(interference / power) ** 0.5 * omega - eps * length, *heard(f)] for f in h_p]
    if antenna_share is not None:
        cones += [[antenna_share**0.5 * omega, *heard(e)] for e in np.eye(len(h_r))]
    rows = np.concatenate(cones)
    offset = np.zeros(len(rows))
    offset[[0, 3]] = 1
    cost = error - a - heard(root * h_r)[0]
    return Program(cost, sparse.csc_matrix(-rows), offset, [len(cone) for cone in cones])


def _timed(solves):
    started = time.process_time()
    costs = [solve() for solve in solves]
    return _rates(costs), time.process_time() - started


def _rates(costs):
    return 2 * np.log2(-np.array(costs))


def _standard_form(one):
    rows, columns = one.matrix.shape
    cones = 0, len(one.sizes), one.sizes
    return columns, rows, 0, None, one.cost, None, None, one.matrix, one.offset, *cones


def clarabel(programs):
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    quadratic = sparse.csc_matrix((len(programs[0].cost),) * 2)
    cones = [clarabel.SecondOrderConeT(size) for size in programs[0].sizes]

    def run():
        solvers = [clarabel.DefaultSolver(quadratic, *one[:3], cones, settings) for one in programs]
        return _timed([lambda solver=solver: solver.solve().obj_val for solver in solvers])

    return run


def ecos(programs):
    import ecos

    def run():
        cones = {"l": 0, "q": programs[0].sizes}
        reports = [ecos.solve(*one[:3], cones, verbose=False)["info"] for one in programs]
        seconds = sum(report["timing"]["tsolve"] for report in reports)
        return _rates([report["pcost"] for report in reports]), seconds

    return run


def qoco(programs):
    import qoco

    def solve(one):
        solver = qoco.QOCO()
        solver.setup(*_standard_form(one))
        return solver.solve()

    def run():
        reports = [solve(one) for one in programs]
        return _rates([r.obj for r in reports]), sum(r.solve_time_sec for r in reports)

    return run


def moreau(programs):
    """All the programs as one batch, which shares their pattern of nonzeros."""
    os.environ.setdefault("RAYON_NUM_THREADS", "1")
    import moreau

    matrices = [one.matrix.tocsr() for one in programs]
    rows, columns = matrices[0].shape
    solver = moreau.CompiledSolver(
        n=columns,
        m=rows,
        P_row_offsets=[0] * (columns + 1),
        P_col_indices=[],
        A_row_offsets=matrices[0].indptr,
        A_col_indices=matrices[0].indices,
        cones=moreau.Cones(so_cone_dims=programs[0].sizes),
        settings=moreau.Settings(device="cpu", batch_size=len(programs)),
    )
    costs, offsets = (
        np.array([one.cost for one in programs]),
        np.array([one.offset for one in programs]),
    )

    def run():
        solver.setup(np.zeros((len(programs), 0)), np.array([matrix.data for matrix in matrices]))
        started = time.process_time()
        optima = solver.solve(costs, offsets).x
        seconds = time.process_time() - started
        return _rates((costs * optima).sum(1)), seconds

    return run


_DRIVER = """
#include <string.h>
#include "qoco_custom.h"
void solve_all(int count, char* costs, char* matrices, double* optima) {
    static Workspace work;
    set_default_settings(&work);
    work.settings.verbose = 0;
    load_data(&work);
    for (int i = 0; i < count; ++i) {
        memcpy(work.c, costs + i * sizeof work.c, sizeof work.c);
        memcpy(work.G, matrices + i * sizeof work.G, sizeof work.G);
        qoco_custom_solve(&work);
        optima[i] = work.sol.obj;
    }
}
"""


def qocogen(programs):
    """C written for this one pattern of nonzeros, built with the flags of its own CMake file."""
    import qocogen

    with tempfile.TemporaryDirectory() as folder:
        with contextlib.redirect_stdout(io.StringIO()):
            qocogen.generate_solver(*_standard_form(programs[0]), folder, "solver")
        source = Path(folder, "solver")
        (source / "runtest.c").write_text(_DRIVER)
        flags = ["-O3", "-march=native", "-w", "-shared", "-fPIC", "-Wl,-Bsymbolic"]
        files = source.glob("*.c")
        subprocess.run(
            ["cc", *flags, "-fno-semantic-interposition", *files, "-lm", "-o", source / "all.so"],
            check=True,
        )
        library = ctypes.CDLL(str(source / "all.so"))
    costs = np.array([one.cost for one in programs])
    matrices = np.array([one.matrix.data for one in programs])

    def run():
        optima = np.empty(len(programs))
        arrays = [ctypes.c_void_p(x.ctypes.data) for x in (costs, matrices, optima)]
        started = time.process_time()
        library.solve_all(len(programs), *arrays)
        return _rates(optima), time.process_time() - started

    return run
