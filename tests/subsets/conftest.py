import pytest
from subset_cases import fitted


@pytest.fixture(scope="session")
def krige():
    return fitted(n_jobs=1)
