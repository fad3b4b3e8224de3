import pytest
from entries import ENTRIES


@pytest.fixture(params=ENTRIES)
def entry(request):
    return ENTRIES[request.param]
