import pytest
from helpers import OTHER_UNITS
from hypothesis import settings
from planted import Units

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(params=OTHER_UNITS.values(), ids=list(OTHER_UNITS))
def units(request):
    return Units(*request.param)
