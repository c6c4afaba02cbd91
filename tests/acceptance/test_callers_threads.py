"""The library called from several threads at once."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import diagram

import rpgt
from rpgt.expressions.evaluation import Scalars


def test_a_precision_raised_in_one_thread_is_not_seen_in_another():
    """Each enters before the other leaves, as two of mpmath's own functions may."""
    shared, meet = Scalars(37), threading.Barrier(2, timeout=60)

    def work(_):
        with shared.mp.extradps(10):
            meet.wait()
            inside = shared.mp.dps
            meet.wait()
        return inside, shared.mp.dps

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, range(2))) == [(47, 37)] * 2
    assert Scalars(37).mp.dps == 37


@pytest.fixture
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def test_drawing(frequent_switches, tmp_path):
    def picture(k):
        rpgt.draw(diagram(f"a b lambda_{k}/2; b a mu_{k}", "b"), path := tmp_path / f"{k}.svg")
        return path.read_bytes()

    stderr = os.fstat(2)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(picture, range(8)))
    assert os.path.samestat(os.fstat(2), stderr)
    assert together == list(map(picture, range(8)))
