"""The scripts in examples/ against their formulas, and beside their twins in NumPy."""

import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincinv

import mcsec
from tests.checks import ROOT
from tests.oracles import mimo_rate, mimo_search, one_antenna_outage

TWINS = sorted(ROOT.glob("tests/twins/*.py"))
DRAWS = 20_000


@pytest.fixture
def script(in_tmp, monkeypatch):
    """Runs a script with fewer draws, and gives its names."""
    run = mcsec.run
    monkeypatch.setattr(mcsec, "run", lambda study: run(study | {"draws": DRAWS}))
    yield lambda name: runpy.run_path(f"{ROOT}/examples/{name}.py")
    plt.close("all")
    assert list(in_tmp.glob("*.pdf"))


def over(formula, *keys):
    return xr.apply_ufunc(formula, *keys, vectorize=True)


def assert_outages(found, known):
    """To within four standard deviations, and one draw."""
    assert (abs(found - known) < 4 * np.sqrt(known * (1 - known) / DRAWS) + 1 / DRAWS).all()


@pytest.mark.parametrize("twin", TWINS, ids=lambda path: path.stem)
def test_a_script_is_no_longer_than_its_twin(twin):
    ours, theirs = (
        sum(map(bool, path.read_text(encoding="utf-8").splitlines()))
        for path in (ROOT / "examples" / twin.name, twin)
    )
    assert ours <= theirs


@pytest.mark.slow
def test_selection_has_its_closed_form(script):
    names = script("selection")
    results, keys = names["results"], ("power_db", "antennas", "target_rate")

    def integral(power_db, antennas, target_rate):
        def given(z):
            least = (2**target_rate * (1 + 1.5 * z) - 1) / 10 ** (power_db / 10)
            return gammainc(2, 2 * least) ** antennas * z * np.exp(-z)

        return quad(given, 0, np.inf, epsabs=0)[0]

    known = over(names["exact"], *(results[key] for key in keys))
    xr.testing.assert_allclose(known, over(integral, *(results[key] for key in keys)), rtol=1e-7)
    assert_outages(results.outage, known)


@pytest.mark.slow
def test_each_noma_user_has_the_rate_and_the_outage_of_its_formula(script):
    results = script("noma")["results"].sel(target_rate=0.5)
    near, far = (results.sel(user_rate_axis_0=f"{user} user") for user in ("Near", "Far"))
    power = 10 ** (results.power_db / 10)
    assert_outages(near.user_rate_outage, over(one_antenna_outage, power / 10, power / 1e4, 0.5))

    def far_outage(power, target=0.5):
        def given(x):
            heard = x * power / 1000
            ratio = 2**target * (1 + heard) / (1 + heard / 10)
            least = (ratio - 1) / (1 - ratio / 10) if ratio < 10 else np.inf
            return -np.expm1(-least * 10 / power) * np.exp(-x)

        return quad(given, 0, 40, points=np.geomspace(1e-4, 10, 6), epsabs=1e-6)[0]

    def far_mean(power):
        return quad(lambda rate: 1 - far_outage(power, rate), 0, np.log2(10), epsabs=1e-4)[0]

    assert_outages(far.user_rate_outage, over(far_outage, power))
    assert (abs(far.user_rate_mean - over(far_mean, power)) < 4 * far.user_rate_stderr).all()
    np.testing.assert_allclose(near.user_rate_mean + far.user_rate_mean, results.rate_mean)


@pytest.mark.slow
def test_short_packets_have_the_mean_rate_of_their_integral(script):
    results = script("blocklength")["results"].sel(antennas=2, blocklength=[30, 10_000])
    steps = np.arange(0.005, 16, 0.01)

    def mean(blocklength):
        def given(snr_e, gain):
            spread = sum((1 - (1 + snr) ** -2) ** 0.5 for snr in (10 * gain, snr_e))
            rate = np.log((1 + 10 * gain) / (1 + snr_e)) - 3.09 * spread / blocklength**0.5
            return np.maximum(rate, 0) / np.log(2) * gain * np.exp(-gain - snr_e)

        return given(*np.ix_(steps, steps)).sum() * 0.01**2

    assert (
        abs(results.rate_mean - over(mean, results.blocklength)) < 4 * results.rate_stderr
    ).all()


@pytest.mark.slow
def test_the_poisson_field_has_the_outage_of_the_whole_plane(script):
    names = script("poisson")
    results = names["results"]
    assert_outages(results.outage, over(names["exact"], results.power_db, results.density))


@pytest.mark.slow
def test_the_gain_is_within_its_interval_of_the_true_one(in_tmp):
    gain = runpy.run_path(f"{ROOT}/examples/gain.py")["gain"]
    assert plt.gca().get_ylabel().replace("\n", " ") == "Difference in transmit power needed (dB)"
    plt.close("all")

    def saved(antennas):
        def excess(least):
            outage = quad(lambda x: gammainc(antennas, least + x / 50) * np.exp(-x), 0, np.inf)[0]
            return outage - 0.01

        return 10 * np.log10(brentq(excess, 0, 10) / gammaincinv(antennas - 1, 0.01))

    assert (abs(gain.value - over(saved, gain.antennas)) < 4 * gain.stderr).all()
    assert (gain.stderr < 0.2).all()


@pytest.mark.slow
@pytest.mark.parametrize("twin", TWINS, ids=lambda path: path.stem)
def test_a_twin_draws_its_figure(twin, in_tmp):
    exec(
        twin.read_text(encoding="utf-8").replace("_000_000", "_000").replace("200_000", "2000"), {}
    )
    plt.close("all")
    assert list(in_tmp.glob(f"{twin.stem}*.pdf"))


@pytest.mark.slow
def test_the_mimo_precoders_stay_below_the_capacity_that_bfgs_finds(in_tmp, monkeypatch):
    run = mcsec.run
    few = {"draws": 8, "keep": 8, "power_db": [-30, 10, 60]}
    monkeypatch.setattr(mcsec, "run", lambda study: run(study | few))
    results = runpy.run_path(f"{ROOT}/examples/mimo.py")["results"]
    plt.close("all")
    rates = results.sample_rate
    best, pairs = rates.sel(scheme="Capacity"), (results.r.values, results.e.values)
    known = [mimo_search(*pair, 10) for pair in zip(*pairs, strict=True)]
    np.testing.assert_allclose(best.sel(power_db=10), known, atol=1e-7)
    even = mimo_rate(2.5 * np.eye(4), *pairs)
    np.testing.assert_allclose(rates.sel(scheme="Even split", power_db=10), even, atol=1e-12)
    assert (rates <= best + 1e-8).all()
    assert ((best - rates.sel(scheme="GSVD")).sel(power_db=60) < 0.05).all()


@pytest.mark.slow
def test_taking_turns_never_lowers_the_guaranteed_rate(in_tmp, monkeypatch):
    run = mcsec.run
    monkeypatch.setattr(mcsec, "run", lambda study: run(study | {"draws": 200, "keep": 200}))
    results = runpy.run_path(f"{ROOT}/examples/combining.py")["results"].sel(power_db=20)
    plt.close("all")
    turns, strongest, _ = results.sample_rate.transpose("scheme", "draw").values
    assert np.all(turns >= strongest - 1e-9)
    assert turns.mean() > strongest.mean() + 0.05
    # The best combiner for a beam hears the length of what the antennas do.
    beams = results.beamformer.isel(scheme=0).values
    signal = np.linalg.norm(np.einsum("dmn,dn->dm", results.rows.values, beams.conj()), axis=1)
    leak = abs(np.sum(results.h_e.values * beams.conj(), axis=1))
    known = np.log2((1 + 100 * np.maximum(signal - 0.1, 0) ** 2) / (1 + 100 * (leak + 0.1) ** 2))
    assert np.all(turns <= np.maximum(known, 0) + 1e-9)
    assert np.median(known - turns) < 1e-4
