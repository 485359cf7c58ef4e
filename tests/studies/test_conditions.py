"""Under each condition an estimate is right within two errors, or is so after the named remedy."""

import numpy as np
import pytest
from helpers import assert_share

from ldv_lab.studies.conditions import CONDITIONS, try_conditions


@pytest.mark.long
@pytest.mark.parametrize("name", CONDITIONS)
def test_ldv_holds_where_the_plain_fit_fails(name):
    result = try_conditions(100, seed=1, names=[name]).squeeze()
    plain, first, mended = (np.abs(result.miss) < 2).transpose("fit", ...).values
    print(
        f"{name}: {plain.mean()}, {first.mean()}, {mended.mean()}; warned {result.warned.mean():g}"
    )
    assert_share(mended, 0.954)
    if name.startswith("clean"):
        assert_share(plain, 0.954)
        assert_share(result.warned, 0.007)
    else:
        assert plain.mean() < 0.5
