import pytest

from tests.cli.running import succeed, write
from tests.pricing.monitoring.books import SPEC, claims_of, policies_of
from tests.pricing.portfolio.conftest import beyond_memory  # noqa: F401


@pytest.fixture(scope="session")
def sold(tmp_path_factory):
    """The folder of a spec, its files for 2024, and in `out` the tariff that was fitted to them. Never change it."""
    folder = tmp_path_factory.mktemp("sold")
    policies = policies_of(30_000, 2024)
    succeed(*write(folder, SPEC, policies=policies, claims=claims_of(policies)))
    return folder
