"""From the photodetector's signal to the acoustic wave.

A particle that crosses the fringes gives a *burst*: a flicker at the Doppler frequency, under a
bell-shaped *envelope*. In a real record the flicker rides on a slow hump of light, the *pedestal*.
`ldv.fit_doppler` passes a record through these modules, which are best read in this order:

- `preprocess` makes a clean complex signal of it, with what `noise_floor` learns of its noise.
- `ridge` follows the strongest frequency of its spectrogram.
- `detection` cuts that ridge into candidate bursts.
- `phase_tracking` unwraps the Doppler phase of each, which is the particle's position.
- `rejection` runs the tracker over the record, and sets aside what is no usable particle.
- `weighting` decides how much each burst counts.
- `fit` fits the wave, and `record_checks` gives its errors and warnings.

Beside them stand `demodulation` (the paper's own chain, which fits the velocity and not the phase),
`bound` (the best that any method can do) and `simulation` (records whose truth is known).

Until the fit, time is counted in samples and frequency in cycles per sample. A *frame* is the piece
of signal under one FFT, and a *cell* is a few samples that are averaged into one value.
"""
