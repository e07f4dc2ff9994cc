"""A new source, scheme, judge or quantity needs no change to the engine."""

import sys
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest

import mcsec
from mcsec import quantities
from mcsec.channels import given, table
from mcsec.channels.own import ChannelPairs
from mcsec.channels.rayleigh import Rayleigh, RayleighFading
from mcsec.judges import JUDGES
from mcsec.judges.worst_case import WorstCase
from mcsec.numerics.complexes import Split
from mcsec.schemes import SCHEMES
from mcsec.steps.arrays import Transmission
from mcsec.steps.interfaces import Metric, Scheme
from mcsec.steps.traits import Traits
from mcsec.study.keys import KEYS
from tests.oracles import normal_channels


@dataclass(frozen=True)
class Doubled(RayleighFading):
    def sampler(self, dtype, batch):
        return Rayleigh(2 * super().sampler(dtype, batch).tables)


def test_a_new_source_is_one_class_and_one_entry(monkeypatch):
    keys = {"power_db": 0, "draws": 1000}
    known = mcsec.run(keys | {"gain_r_db": 20 * np.log10(2), "gain_e_db": 20 * np.log10(2)})
    monkeypatch.setitem(sys.modules, "plugged", sys.modules[__name__])
    monkeypatch.setattr(table, "SOURCES", {"plugged:Doubled.for_cell": lambda cell: True})
    np.testing.assert_allclose(mcsec.run(keys).rate_mean, known.rate_mean, rtol=1e-12)


@dataclass(frozen=True)
class FirstAntenna(Scheme):
    def prepare(self, batch):
        zeros = jnp.zeros(batch.links.h_r.shape)
        return Split(zeros.at[0].set(1), zeros)

    def design(self, prepared, channels, setting):
        return Transmission(prepared)


def first_antenna(cell, links):
    return FirstAntenna(cell.sizes, SCHEMES["first"])


@dataclass(frozen=True)
class Trusting(WorstCase):
    def channels(self, prepared, estimates, setting):
        return estimates.without_errors()


@dataclass(frozen=True)
class Margin(Metric):
    def values(self, verdict):
        return verdict.rates.receiver - verdict.rates.eavesdropper


def test_a_new_scheme_judge_and_quantity_are_one_class_and_one_entry_each(monkeypatch):
    monkeypatch.setitem(sys.modules, "plugged", sys.modules[__name__])
    monkeypatch.setitem(SCHEMES, "first", Traits("plugged:first_antenna"))
    monkeypatch.setitem(JUDGES, "trusting", "plugged:Trusting")
    monkeypatch.setitem(quantities.QUANTITIES, "margin", quantities.Entry("plugged:Margin", "", ""))
    # The keys' readers took their words from the tables at import.
    monkeypatch.setattr(KEYS["scheme"].read.item, "words", tuple(SCHEMES))
    monkeypatch.setattr(KEYS["judged"].read.item, "words", tuple(JUDGES))

    keys = {"scheme": "first", "judged": "trusting", "metrics": ["margin"], "power_db": 0}
    results = mcsec.run(keys | {"draws": 50, "keep": 50})
    heard = (1 + abs(results[name][:, 0]) ** 2 for name in ("h_r", "h_e"))
    known = np.log2(next(heard) / next(heard))
    np.testing.assert_allclose(results.sample_margin, known, atol=1e-12)
    np.testing.assert_allclose(results.rate_mean, known.clip(0).mean(), rtol=1e-12)


@pytest.mark.slow
def test_own_channels_are_read_and_reduced_once(monkeypatch):
    read, reduced = [], []

    def reading(pairs, start, stop, real=ChannelPairs.read):
        read.append(stop - start)
        return real(pairs, start, stop)

    monkeypatch.setattr(ChannelPairs, "read", reading)
    monkeypatch.setattr(
        given, "_lengths", lambda x, real=given._lengths: reduced.append(1) or real(x)
    )
    h_r, h_e = normal_channels(np.random.default_rng(0), 2, 40_000, 4)
    keys = {"channels_r": h_r, "channels_e": h_e, "eps": np.linspace(0, 0.3, 10), "keep": 3}
    mcsec.run(keys | {"scheme": ["robust", "perfect"]}, chunk=9000)
    assert (sum(read), len(reduced)) == (40_000, len(read))
