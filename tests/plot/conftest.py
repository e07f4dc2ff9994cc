import jax.numpy as jnp
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import mcsec

mpl.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def run(**keys):
    return mcsec.run({"draws": 300} | keys, progress=False)


@pytest.fixture(scope="session")
def powers():
    """Unsorted, with no outage at the highest power."""
    return run(power_db=[10, -5, 30, 0])


@pytest.fixture(scope="session")
def sweeps():
    return run(power_db=[0, 5, 10, 15], eps_r=[0.9, 0.1, 0.5], eps_e=[0.1, 0.6], gain_e_db=[0, 3])


def _three_links(key):
    return {"gain": abs(mcsec.fading.rayleigh(key, 3)) ** 2}


def _two_users(gain, share):
    """It ignores the power and the errors."""
    users = jnp.maximum(jnp.log2((1 + share * gain[:2]) / (1 + gain[2])), 0)
    snr_db = 10 * jnp.log10(share * gain[0])
    return {"rate": users.sum(), "users": users, "strong": snr_db > 12, "snr_db": snr_db}


@pytest.fixture(scope="session")
def quantities():
    """An array, an event that is never seen at the lowest share, and two distributions."""
    return run(
        fading=_three_links,
        scheme=_two_users,
        parameters={"share": [1.0, 10.0, 20.0]},
        metrics=["users", "strong", "snr_db"],
        distributions=["users", "snr_db"],
        target_rate=1,
    )


@pytest.fixture(scope="session")
def studies(powers, sweeps):
    done = powers.power_db != 0
    blanks = {"draws": 0, "outage_low": 0, "outage_high": 1}
    partial = powers.map(lambda values: values.where(done, blanks.get(values.name, np.nan)))
    doubtful = powers.assign(outage_trusted=(powers.outage < 0.5).astype("int8"))
    for name in ("outage", "outage_low", "outage_high"):
        doubtful[name] = powers[name] * 1e-25
    schemes = powers.drop_vars("scheme").rename(power_db="scheme")
    with pytest.warns(mcsec.McsecWarning, match="relative"):
        zero = run(power_db=[10], eps=100)
    return {
        "one cell": run(power_db=10, target_rate=1),
        "zero": zero,
        "tiny": run(power_db=[-120, -110], target_rate=[0, 1e-12]),
        "long": run(eps_r={"start": 0, "stop": 1, "step": 0.04}, power_db=list(range(12))),
        "four sweeps": sweeps,
        "partial": partial.assign_attrs(powers.attrs, complete=0),
        "rare": doubtful,
        "schemes": schemes.assign_coords(scheme=["robust", "mrt", "zf", "perfect"]),
    }
