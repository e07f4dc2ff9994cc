import numpy as np
import pytest
from scipy import stats

import mcsec
from mcsec.engine.scheduling.schedule import next_milestone
from mcsec.statistics.intervals import estimate_outage
from mcsec.statistics.tally import Accumulator
from tests.checks import assert_same_numbers
from tests.oracles import one_antenna_outage, reference

RAYLEIGH, FADING = reference("rayleigh"), reference("fading")


def run_row(row, **keys):
    study = {name: value for name, value in row.items() if not name.startswith(("rate_", "outage"))}
    return mcsec.run(study | {"estimator": "rare"} | keys).squeeze()


def half_width(results):
    return (results.outage_high - results.outage_low) / 2


@pytest.mark.parametrize(
    ("row", "draws", "precision"),
    [(row, 10**5, 0.01) for row in RAYLEIGH] + [(row, 10**6, 0.03) for row in FADING],
)
def test_reference_values(row, draws, precision):
    results = run_row(row, draws=draws)
    assert half_width(results) < precision * results.outage
    error = np.hypot(half_width(results) / 1.96, row.get("outage_stderr", 1e-4 * row["outage"]))
    assert abs(results.outage - row["outage"]) < 4 * error


@pytest.mark.slow
@pytest.mark.parametrize("row", [RAYLEIGH[0], RAYLEIGH[9], FADING[0], FADING[2]])
def test_intervals_are_honest(row):
    runs = [run_row(row, draws=4096, seed=seed) for seed in range(200)]
    assert np.mean([run.outage_low <= row["outage"] <= run.outage_high for run in runs]) >= 0.9
    estimates = [run.outage for run in runs]
    error = np.hypot(stats.sem(estimates), row.get("outage_stderr", 1e-4 * row["outage"]))
    assert abs(np.mean(estimates) - row["outage"]) < 4 * error


@pytest.mark.parametrize(
    "fading", [{}, {"antenna_correlation": 0.5}], ids=["conditional", "tilted"]
)
@pytest.mark.filterwarnings("ignore:antenna_correlation has no effect")  # It picks the estimator.
def test_one_antenna_far_tail(fading):
    keys = {"antennas": 1, "eps": 0, "gain_r_db": 120, "power_db": 0, "target_rate": [0, 2]}
    results = run_row(keys | fading, draws=50_000)
    assert (half_width(results) < 0.02 * results.outage).all()
    assert (
        abs(results.outage - one_antenna_outage(1e12, 1, results.target_rate))
        < 2 * half_width(results)
    ).all()


@pytest.mark.slow
def test_the_two_samplers_agree_in_the_far_tail():
    keys = {"antennas": 8, "power_db": 30, "uncertainty": "relative", "target_rate": [0, 1]}
    results = run_row(keys, antenna_correlation=[0, 1e-9], draws=50_000)
    assert (results.outage < 1e-11).all()
    assert (abs(results.outage[0] - results.outage[1]) < 2 * np.hypot(*half_width(results))).all()


RICIAN = {"k_factor_r": 3, "k_factor_e": 1, "antenna_correlation": 0.6, "link_correlation": 0.4}


@pytest.mark.slow
@pytest.mark.parametrize("fading", [{}, RICIAN], ids=["rayleigh", "rician"])
@pytest.mark.parametrize("uncertainty", ["absolute", "relative", "gaussian"])
def test_agrees_with_counting_and_is_never_much_worse(fading, uncertainty):
    keys = {
        "scheme": ["robust", "nominal", "mrt", "zf", "perfect"],
        "antennas": [1, 3],
        "eps": 0.15,
    }
    keys |= fading | {
        "uncertainty": uncertainty,
        "power_db": 15,
        "target_rate": [0, 2],
        "gain_e_db": -5,
    }
    rare, same, many = (
        mcsec.run(keys | more)
        for more in (
            {"estimator": "rare", "draws": 20_000},
            {"draws": 20_000},
            {"draws": 10**6, "seed": 1},
        )
    )
    assert (
        abs(rare.outage - many.outage) <= 2.2 * np.hypot(half_width(rare), half_width(many))
    ).all()
    assert (half_width(rare) <= 1.5 * half_width(same)).all()
    assert rare.cdf.equals(same.cdf)
    np.testing.assert_allclose(rare.rate_mean, same.rate_mean, rtol=1e-12)


@pytest.mark.slow
def test_nominal_outages_at_a_middling_q_are_found():
    keys = {
        "antennas": 3,
        "power_db": 60,
        "eps": 0.3,
        "uncertainty": "relative",
        "scheme": "nominal",
    }
    keys |= {
        "gain_e_db": -30,
        "target_rate": 1,
        "k_factor_r": 10,
        "k_factor_e": 3,
        "antenna_correlation": 0.9,
    }
    rare, counted = run_row(keys, draws=10**5), run_row(keys, draws=2 * 10**7, estimator="count")
    assert half_width(rare) < half_width(counted)
    assert abs(rare.outage - counted.outage) < 2 * half_width(counted)


def test_fully_correlated_links_are_counted():
    keys = {"link_correlation": 1, "k_factor_r": 2, "power_db": 0, "draws": 5000}
    assert mcsec.run(keys | {"estimator": "rare"}).outage.equals(mcsec.run(keys).outage)


def test_uneven_weights_widen_the_interval():
    def interval(weights):
        sums = {
            "weight_sum": weights.sum(),
            "weight_max": weights.max(),
            "weighted_draws": len(weights),
        }
        sums |= {f"weight_norm{k}": np.linalg.norm(weights, k) for k in (2, 4)}
        sums = Accumulator({name: np.array([[x]]) for name, x in (sums | {"outages": 0}).items()})
        sums["draws"] = np.array([0])
        return estimate_outage(sums, 0.95, False), 1.96 * stats.sem(weights)

    weights = 1e-9 * np.random.default_rng(0).exponential(size=10_000)
    even, normal = interval(weights)
    assert even.trusted
    assert (even.high - even.low) / 2 == pytest.approx(normal, rel=0.05)
    uneven, normal = interval(np.append(weights, 1e-6))
    assert not uneven.trusted
    assert (uneven.high - uneven.low) / 2 > 3 * normal


def test_the_run_says_when_weights_are_too_few_to_trust():
    with pytest.warns(mcsec.McsecWarning, match="too uneven"):
        results = run_row(FADING[2], draws=60)
    assert not results.outage_trusted
    assert results.outage_low < FADING[2]["outage"] < results.outage_high


@pytest.mark.slow
@pytest.mark.parametrize(("estimator", "error"), [("count", 0.05), ("rare", 0.003)])
def test_where_a_cell_stops_depends_on_the_cell_alone(estimator, error, tmp_path):
    keys = {
        "power_db": [-5, 0, 5],
        "target_rate": [1, 2],
        "relative_error": error,
        "estimator": estimator,
    }
    results = mcsec.run(keys)
    assert (half_width(results) <= error * results.outage).all()
    assert results.draws.max() < 10**6
    assert all(next_milestone(count - 1) == count for count in results.draws.values.tolist())
    assert_same_numbers(mcsec.run(keys, chunk=3333), results)
    assert_same_numbers(mcsec.run(keys | {"power_db": 0}), results.sel(power_db=0))
    with pytest.warns(mcsec.McsecWarning, match="reached the cap of 9,001 draws"):
        mcsec.run(keys | {"draws": 9001}, output=tmp_path / "r.nc")
    assert_same_numbers(mcsec.run(keys, output=tmp_path / "r.nc"), results)


def test_counting_names_the_rare_estimator_at_the_cap():
    with pytest.warns(mcsec.McsecWarning, match='estimator = "rare"'):
        results = mcsec.run({"power_db": [-10, 30], "relative_error": 0.1, "draws": 50_000})
    assert results.draws.values.tolist() == [8192, 50_000]
