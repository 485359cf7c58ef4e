"""Fit sound waves to many bursts or to a long record, with errors that hold in real noise.

Every route ends in the same weighted least-squares fit. In reading order:

- `series`: the samples, as a route hands them over.
- `normal_equations`: one pass sums them into a few hundred blocks of normal equations.
- `covariance`: solves the blocks, and takes the errors from their scatter.
- `phasor`: turns the two fitted parts of a wave into amplitude, phase and a verdict.
- `spectrum` and `frequency_search`: where the tones lie, roughly and then exactly.
- `lines`: which spectral lines join the fit beside those that were asked for.
- `fit`: puts these together, and is the entry for the routes.
- `model_checks` and `warning_rule`: what is wrong with the record, and whether it matters.

`pooling` is the route for bursts. `long_record` is the route for a trace or for one velocity per
particle, helped by `outliers`. `reference` follows the phase of a recorded forcing,
with `demodulation` for a sine and `trigger` for pulses.
"""
