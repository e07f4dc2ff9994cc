"""The cone solvers' times mean something only if their program is ours."""

import numpy as np
import pytest

from tests.benchmarks import cone_peers
from tests.solver.conic.cases import hard, solved
from tests.solver.conic.limited_cases import limited, proved


@pytest.mark.slow
@pytest.mark.parametrize("peer", ["clarabel", "moreau"])
def test_the_peers_find_our_rates(peer):
    pytest.importorskip(peer)
    draws = hard("plain", (4, 3, 1), 20, power_db=(-10, 30))
    programs = [
        cone_peers.program(h, g, eps, power) for h, g, eps, _, power in zip(*draws, strict=True)
    ]
    rates, _ = getattr(cone_peers, peer)(programs)()
    np.testing.assert_allclose(rates, solved(draws).rate, atol=1e-6, rtol=0)


@pytest.mark.slow
def test_clarabel_finds_our_rates_with_ellipsoids_and_limits():
    problems = limited("more primary users than antennas", 10, power_db=(0, 20))
    radii = {name: 0 * getattr(problems, name) + 0.05 for name in ("eps_r", "eps_e", "eps_p")}
    problems = problems._replace(shape_e=problems.shape_r, **radii)
    programs = [
        cone_peers.program(
            one.h_r,
            one.h_e,
            0.05,
            one.noise_std**-2,
            one.shape_r,
            one.h_p,
            (one.leak / one.noise_std) ** 2,
            one.antenna_share,
        )
        for one in map(problems.take, range(10))
    ]
    rates, _ = cone_peers.clarabel(programs)()
    np.testing.assert_allclose(rates, proved(problems).rate, atol=1e-6, rtol=0)
