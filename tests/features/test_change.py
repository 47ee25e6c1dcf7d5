import numpy as np
import pytest

from posteria.audio.waves import Wave
from posteria.features import change


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_the_change_is_greatest_where_one_tone_gives_way_to_another(rate):
    times = np.arange(rate // 2) / rate
    samples = 3000 * np.sin(2 * np.pi * np.where(times < 0.2137, 500, 2000) * times)
    speed = change.spectral_change(Wave(samples.astype(np.float32)[:, None], rate))
    assert change.FIRST + change.STEP * speed.argmax() == pytest.approx(0.2137, abs=0.004)
    assert not change.spectral_change(Wave(np.zeros((rate, 1), np.float32), rate)).any()
