"""One small recording, and the ways to write it as text."""

import numpy as np

rng = np.random.default_rng(1)
TIME = np.round(np.sort(rng.choice(10**6, 300, replace=False)) / 1e6, 6)
SPEED = np.round(-2 + 0.3 * np.cos(100 * np.pi * TIME + 1) + 0.02 * rng.standard_normal(300), 4)
EVEN = 0.25 + 0.5 * np.cos(100 * np.pi * np.arange(400) / 1000 + 1)


def text(head, row, decimal="."):
    rows = (
        row.format(n=k + 1, s=f"{t:.6f}", ms=f"{1e3 * t:.3f}", v=f"{v:.4f}", mm=f"{1e3 * v:.1f}")
        for k, (t, v) in enumerate(zip(TIME, SPEED, strict=True))
    )
    return head + "".join(line.replace(".", decimal) + "\n" for line in rows)


PLAIN = text("time,velocity\n", "{s},{v}")
DANTEC = "DXEX v3\nC:\\a.lda\n3:11:46 PM\n0.00 mm;0.00 mm\nRegion1\n"
DANTEC += '"Row#"\t"AT [ms]"\t"TT [µs]"\t"LDA1 [m/s]"\t\n'
DANTEC_5 = '"Row#";"AT{2} [ms]";"LDA2{2} [m/s]";"AT [ms]";"TT [us]";"LDA1 [m/s]"\n'
TSI = 'Run 7\n"Time Ch. 1 (sec)", "Velocity Ch. 1 (m/sec)", "Gate Time Ch. 1 (usec)"\n'


def assert_is_the_recording(result, keep=slice(None)):
    angle = 100 * np.pi * TIME[keep]
    design = np.column_stack([np.ones(len(angle)), np.cos(angle), -np.sin(angle)])
    mean, a, b = np.linalg.lstsq(design, SPEED[keep])[0]
    found = [result.mean_flow, result.amplitude, result.phase, result.n_samples]
    np.testing.assert_allclose(
        found, [mean, np.hypot(a, b), np.arctan2(b, a), len(angle)], rtol=1e-9
    )


def even(head, row, start=0.0, rows=range(400)):
    """EVEN as text, at 1 kHz from `start`."""
    cells = (
        {"k": k, "n": k + 1, "t": f"{start + k / 1e3:.6f}", "v": f"{EVEN[k]:.7f}"} for k in rows
    )
    return head + "".join(row.format(**c, mm=f"{1e3 * float(c['v']):.4f}") + "\n" for c in cells)


def assert_is_even(data, start=0.0, unit="m/s", rows=slice(None)):
    np.testing.assert_allclose(data.signal.values, EVEN[rows], atol=2e-7)
    expected = start + np.arange(400)[rows] / 1000
    np.testing.assert_allclose(
        float(data.signal.axis.origin) + data.signal.time, expected, rtol=0, atol=1e-9
    )
    assert data.signal.unit == unit
