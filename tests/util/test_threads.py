import signal
import time

import pytest

from neuralbp._util.interrupts import Interrupted, Interrupts
from neuralbp._util.threads import map_threads, raise_if_cancelled


def test_outcomes_keep_their_order():
    assert map_threads(lambda n: time.sleep(n / 100) or n, [3, 0, 2, 1], 3) == [3, 0, 2, 1]


def test_a_failure_cancels_the_other_pieces_and_the_pieces_of_those():
    outlasted = []

    def endless(_):
        for _ in range(2000):
            raise_if_cancelled()
            time.sleep(0.01)
        outlasted.append(True)

    def piece(number):
        return map_threads(endless, [0, 1], 2) if number != 1 else time.sleep(0.05) or 1 / 0

    with pytest.raises(ZeroDivisionError):
        map_threads(piece, range(4), 2)
    assert not outlasted


def test_a_second_signal_does_not_cut_the_cleaning_up_short():
    cleaned = False
    with pytest.raises(Interrupted), Interrupts().installed():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            cleaned = True
    assert cleaned
