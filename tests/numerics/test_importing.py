import gc
import sys
import weakref

import pytest

from mcsec.numerics.importing import importing


def test_the_collector_is_left_as_it_was_and_still_finds_the_garbage(monkeypatch):
    class Cycle:
        pass

    with pytest.raises(KeyError), importing():
        with importing():
            cycle = Cycle()
            cycle.itself, garbage = cycle, weakref.ref(cycle)
            del cycle
        assert not gc.isenabled()
        for number in range(50):
            monkeypatch.setitem(sys.modules, f"library_{number}", sys)
        raise KeyError
    assert (gc.isenabled(), gc.get_freeze_count()) == (True, 0)
    gc.collect()
    assert garbage() is None
