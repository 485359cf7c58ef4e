"""The paper's symbols, and those of its formulas that more than one notebook compares with."""

import sympy as sp

n, n0 = sp.symbols("n n_0", integer=True)
N = sp.Symbol("N", integer=True, positive=True)
phi, beta = sp.symbols("phi_ac beta", real=True)
v_c, V, sigma, gamma, SNR = sp.symbols(r"v_c V_ac sigma gamma \mathrm{SNR}", positive=True)
F_ac, F_s, D_x = sp.symbols("F_ac F_s D_x", positive=True)

# Short names for the two ratios of sines that fill eqs. 21–31.
S1, S2 = sp.symbols("S_1 S_2", real=True)
RATIOS = {S1: sp.sin(gamma * N) / sp.sin(gamma), S2: sp.sin(2 * gamma * N) / sp.sin(2 * gamma)}
BETA = {beta: 2 * gamma * n0 + gamma * (N - 1) + phi}  # eq. 23
NOISE = {sigma: V / sp.sqrt(2 * SNR)}  # eq. 24
PARAMETERS = (v_c, V, phi)  # eq. 19

_cos, _sin, _cos2, _sin2 = sp.cos(beta), sp.sin(beta), sp.cos(2 * beta), sp.sin(2 * beta)
_denominator = N**3 / 2 - N / 2 * S2**2 - N * S1**2 + S2 * S1**2

# Equation number → right-hand side.
EQUATION = {
    18: v_c + V * sp.cos(2 * gamma * n + phi),
    21: sp.Matrix(
        [
            [N, _cos * S1, -V * _sin * S1],
            [_cos * S1, N / 2 + _cos2 * S2 / 2, -V * _sin2 * S2 / 2],
            [-V * _sin * S1, -V * _sin2 * S2 / 2, N * V**2 / 2 - V**2 * _cos2 * S2 / 2],
        ]
    )
    / sigma**2,
    25: V**2 / (4 * SNR) * (N**2 - S2**2) / _denominator,
    26: V**2 / (2 * SNR) * (N**2 - N * _cos2 * S2 - 2 * _sin**2 * S1**2) / _denominator,
    27: 1 / (2 * SNR) * (N**2 + N * _cos2 * S2 - 2 * _cos**2 * S1**2) / _denominator,
    30: V**2 / (2 * SNR) * (N**2 - S1**2) / _denominator,
    31: 1 / (2 * SNR) * (N**2 - S1**2) / _denominator,
}
