"""The power that the matched beam saves over zero-forcing at 1% outage, with its interval."""

import mcsec


def saved(results):
    needed = mcsec.power_for(results, outage=0.01)
    return needed.sel(scheme="zf") - needed.sel(scheme="mrt")


study = {"scheme": ["mrt", "zf"], "antennas": [3, 4, 5, 6, 8], "eps": 0, "gain_e_db": -20}
results = mcsec.run(study | {"power_db": range(-8, 13), "target_rate": 1.0, "draws": 40_000})
gain = mcsec.derive(results, saved)
mcsec.plot.curve(gain).figure.savefig("gain.pdf")
