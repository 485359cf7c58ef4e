"""The paper's symbols, and every formula that we check, as printed: misprints included."""

from typing import Any

import sympy as sp

n, n0, m = sp.symbols("n n_0 m", integer=True)  # m is a second sample, for sums over pairs
N = sp.Symbol("N", integer=True, positive=True)
phi, beta = sp.symbols("phi_ac beta", real=True)
v_c, V, sigma, gamma, SNR = sp.symbols(r"v_c V_ac sigma gamma \mathrm{SNR}", positive=True)
F_ac, f_ac, F_s, D_x = sp.symbols("F_ac f_ac F_s D_x", positive=True)
CRB_v, CRB_V = sp.symbols(r"\mathrm{CRB}(v_c) \mathrm{CRB}(V_{ac})", positive=True)

# The optics, eqs. 1–16.
t, t_q, d, v_q, F_q, F_B, M, phi_0 = sp.symbols("t t_q d_q v_q F_q F_B M phi_0", real=True)
wavelength, theta, i, K, A = sp.symbols("lambda_L theta i K_q A_q", positive=True)

# The fit, eqs. 46–52. Each Σ sums the product of its indices: cosine, sine, data.
a, b, u = sp.symbols("a_ac b_ac u", real=True)
Sc, Ss, Scc, Sss, Scs, Su, Suc, Sus, Scss, Sscc = (
    sp.Symbol(f"Sigma_{indices}")
    for indices in ("c", "s", "cc", "ss", "cs", "u", "uc", "us", "css", "scc")
)

# Short names for the two ratios of sines that fill eqs. 21–31.
S1, S2 = sp.symbols("S_1 S_2", real=True)
RATIOS = {S1: sp.sin(gamma * N) / sp.sin(gamma), S2: sp.sin(2 * gamma * N) / sp.sin(2 * gamma)}
BETA = {beta: 2 * gamma * n0 + gamma * (N - 1) + phi}  # eq. 23
NOISE = {sigma: V / sp.sqrt(2 * SNR)}  # eq. 24
PARAMETERS = (v_c, V, phi)  # eq. 19
ANY_MODEL = sp.Function("v")(*sp.symbols("theta_k theta_l"))  # of eq. 20
COST = sp.Function("V")(*PARAMETERS)  # of eq. 38

_cos, _sin, _cos2, _sin2 = sp.cos(beta), sp.sin(beta), sp.cos(2 * beta), sp.sin(2 * beta)
_denominator = N**3 / 2 - N / 2 * S2**2 - N * S1**2 + S2 * S1**2
_drift = v_c * (t - t_q)
_swing = V / (2 * sp.pi * F_ac) * sp.sin(2 * sp.pi * F_ac * t + phi)
_fisher = sp.Matrix(
    [
        [N, _cos * S1, -V * _sin * S1],
        [_cos * S1, N / 2 + _cos2 * S2 / 2, -V * _sin2 * S2 / 2],
        [-V * _sin * S1, -V * _sin2 * S2 / 2, N * V**2 / 2 - V**2 * _cos2 * S2 / 2],
    ]
)
_r2, _pi4 = sp.sqrt(2), sp.pi**4
_flow, _wave, _phase = (rf"\mathrm{{CRB}}({name})" for name in ("v_c", "V_{ac}", r"\phi_{ac}"))
_relative_flow, _relative_wave = _flow + "/v_c^2", _wave + "/V_{ac}^2"

# Equation number → (left-hand side in LaTeX, right-hand side). A relation has no separate left
# side, and a strict one stands for ≪ or ≫. Appendix B's F_e is written F_s.
_PRINTED: dict[int, tuple[str, Any]] = {
    1: ("F_q", 2 * v_q / wavelength * sp.sin(theta / 2)),
    6: ("s_q", A * (M + sp.cos(2 * sp.pi * F_B * t + 2 * sp.pi * d / i + phi_0))),
    7: ("s_q", A * sp.cos(2 * sp.pi * d / i + phi_0)),
    9: ("A_q(t)", K * sp.exp((beta * (_drift + _swing)) ** 2)),
    10: (r"\phi_q(t)", 2 * sp.pi / i * _drift + _swing),
    16: ("v_q", i * F_q),
    18: ("v[n]", v_c + V * sp.cos(2 * gamma * n + phi)),
    20: (r"J_{kl} \text{ per sample}", sp.prod(map(ANY_MODEL.diff, ANY_MODEL.args)) / sigma**2),
    21: ("J", _fisher / sigma**2),
    25: (_flow, V**2 / (4 * SNR) * (N**2 - S2**2) / _denominator),
    26: (_wave, V**2 / (2 * SNR) * (N**2 - N * _cos2 * S2 - 2 * _sin**2 * S1**2) / _denominator),
    27: (_phase, 1 / (2 * SNR) * (N**2 + N * _cos2 * S2 - 2 * _cos**2 * S1**2) / _denominator),
    28: (r"\langle \cos 2\beta,\ \sin 2\beta \rangle", sp.zeros(1, 2)),
    29: (r"\langle \cos^2\beta,\ \sin^2\beta \rangle", sp.ones(1, 2) / 2),
    30: (_wave, V**2 / (2 * SNR) * (N**2 - S1**2) / _denominator),
    31: (_phase, 1 / (2 * SNR) * (N**2 - S1**2) / _denominator),
    32: (_relative_flow, 45 / (SNR * _pi4 * _r2**7) / (D_x**5 * F_s) * v_c**3 * V**2 / F_ac**4),
    33: (_relative_wave, 45 / (SNR * _pi4 * _r2**9) / (D_x**5 * F_s) * v_c**5 / F_ac**4),
    34: (_flow, v_c * V**2 / (SNR * _r2**3 * D_x * F_s)),
    35: (_wave, v_c * V**2 / (SNR * _r2 * D_x * F_s)),
    39: (r"[\hat V_{ac},\ \hat\phi_{ac}]", sp.Matrix([[sp.sqrt(a**2 + b**2), sp.atan(b / a)]])),
    43: ("", CRB_v / v_c**2 <= CRB_V / V**2),
    44: (_relative_flow, 45 / (SNR * _pi4 * _r2**7) / (D_x**5 * F_s) * v_c**3 * V**2 / F_ac**4),
    45: (_relative_wave, 45 / (SNR * _pi4 * _r2**9) / (D_x * F_s) * v_c**5 / F_ac**4),
    46: (
        r"V \text{ per sample}",
        (u - (v_c + a * sp.cos(2 * gamma * n) + b * sp.sin(2 * gamma * n))) ** 2,
    ),
    47: (r"[a_{ac},\ b_{ac}]", sp.Matrix([[V * sp.cos(phi), V * sp.sin(phi)]])),
    48: ("0", sp.Matrix([COST.diff(parameter) for parameter in PARAMETERS])),
    49: ("D", (Scc * Sss - Scs**2) / N**2 - (Sss * Sc**2 + Scc * Ss**2 - 2 * Scs * Sc * Ss) / N**3),
    50: (
        r"N^3 D\, v_c",
        (Ss * Scs - Sc * Sss) * Suc + (Sc * Scs - Ss * Scc) * Sus + (Scc * Sss - Scs**2) * Su,
    ),
    51: (r"N^3 D\, a_{ac}", Sss * Ss**2 * Suc + (Sc * Ss - Scs) * Sus + (Ss * Scs - Scss) * Su),
    52: (r"N^3 D\, b_{ac}", Scc * Sc**2 * Sus + (Sc * Ss - Scs) * Suc + (Sc * Scs - Sscc) * Su),
    53: ("", 2 * gamma * N < 1),
    54: ("", 2 * gamma * N > 1),
    55: ("", 2 * _r2 * sp.pi * D_x * F_ac < v_c),
    56: ("", 2 * _r2 * sp.pi * D_x * F_ac > v_c),
    57: (_flow, sigma**2 * 45 / (_pi4 * f_ac**4) / N**5),
    58: (_wave, sigma**2 / 2 * 45 / (_pi4 * f_ac**4) / N**5),
    59: (_phase, sigma**2 / (2 * V**2) * 45 / (_pi4 * f_ac**4) / N**5),
    60: (_flow, sigma**2 * 45 / (_pi4 * _r2**5) / (D_x**5 * F_s) * v_c**5 / F_ac**4),
    61: (_wave, sigma**2 * 45 / (_pi4 * _r2**7) / (D_x**5 * F_s) * v_c**5 / F_ac**4),
    62: (_phase, sigma**2 * 45 / (_pi4 * _r2**7) / (D_x**5 * F_s) * v_c**5 / (F_ac**4 * V**2)),
    63: (_flow, 45 / (SNR * _pi4 * _r2**7) / (D_x**5 * F_s) * v_c**5 * V**2 / F_ac**4),
    64: (_wave, 45 / (SNR * _pi4 * _r2**9) / (D_x**5 * F_s) * v_c**5 * V**2 / F_ac**4),
    65: (_phase, 45 / (SNR * _pi4 * _r2**9) / (D_x**5 * F_s) * v_c**5 / F_ac**4),
    66: (_flow, sigma**2 / N),
    67: (_wave, 2 * sigma**2 / N),
    68: (_phase, 2 * sigma**2 / (N * V**2)),
    69: (_flow, sigma**2 / (_r2 * D_x * F_s) * v_c),
    70: (_wave, _r2 * sigma**2 / (D_x * F_s) * v_c),
    71: (_phase, _r2 * sigma**2 / (D_x * F_s) * v_c / V**2),
    72: (_flow, v_c * V**2 / (SNR * _r2**3 * D_x * F_s)),
    73: (_wave, v_c * V**2 / (SNR * _r2 * D_x * F_s)),
    74: (_phase, v_c / (SNR * _r2 * D_x * F_s)),
}
LEFT = {number: left for number, (left, _) in _PRINTED.items()}
EQUATION = {number: right for number, (_, right) in _PRINTED.items()}
