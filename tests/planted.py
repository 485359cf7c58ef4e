"""Records whose noise is declared and not drawn, so that a rule can be tried at its very limit."""

from dataclasses import dataclass

import numpy as np

from ldv_lab.wave.fit import Request, fit_wave
from ldv_lab.wave.series import Series

SIZE, DURATION, FREQUENCY = 2048, 2.5, 83.0  # samples, s, Hz
TIME = (np.arange(SIZE) - (SIZE - 1) / 2) * DURATION / SIZE
STEP = 1 / DURATION  # Hz
ALONE = Request(probed=1, find_tones=False)


def tone(amplitude, frequency=FREQUENCY, time=TIME):
    """`amplitude` may be complex, and may change along the record."""
    return np.real(amplitude * np.exp(2j * np.pi * frequency * time))


@dataclass
class Units:
    """Fits in the units of `helpers.in_other_units`, of records that are stated in plain ones."""

    second: float
    volt: float

    def series(self, values, error=1e-6, time=TIME, **more):
        """Its declared white noise gives the amplitude this `error`. None declares no noise."""
        noise_var = error and (error * self.volt) ** 2 * len(time) / 2
        return Series(time * self.second, values * self.volt, noise_var=noise_var, **more)

    def wave(self, values, error=1e-6, request=ALONE, frequency=FREQUENCY, **more):
        return fit_wave(self.series(values, error, **more), frequency / self.second, request)
