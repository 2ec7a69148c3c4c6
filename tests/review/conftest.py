import pytest

from tests.review.portfolios import FREQUENCY, motor


@pytest.fixture(scope="module")
def data():
    return motor()


@pytest.fixture(scope="module")
def fit(data):
    return FREQUENCY.fit(data)
