"""The one rule by which a fault that is not corrected earns a warning.

A check first estimates what the fault does to a result. It warns only if that effect could exceed
the result's stated error, and is also large enough to matter. Without the second condition a very
clean record, whose errors are tiny, would warn of effects that nobody can use.
"""

# A share of the result, or an angle in rad. The fringe spacing, which scales every velocity, is
# seldom calibrated much better than this.
NEGLIGIBLE = 0.005
# The chance that one check finds a fault in a clean record: three standard deviations. All checks
# together then warn in about 1 % of clean records.
WARNING_RISK = 0.003


def matters(effect: float, error: float, size: float = 1.0) -> bool:
    """Whether `effect` exceeds both a result's stated `error` and 0.5 % of its `size`.

    All three are in the result's unit. For a phase in rad, or for shares, leave `size` at 1.

    >>> matters(0.009, error=0.004), matters(0.009, error=0.02), matters(0.003, error=0.0001)
    (True, False, False)
    """
    return bool(abs(effect) > max(error, NEGLIGIBLE * abs(size)))
