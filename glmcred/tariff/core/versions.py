"""The versions of the file format. A tariff is written in the earliest that holds it, which most readers can open."""

from glmcred.errors import DataError
from glmcred.tariff.core.keys import has_unseen_row
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import CredibilityTable

LATEST = 2


def version_of(tariff: TariffRecord) -> int:
    is_new = (
        tariff._price
        or any(cover.margins or cover.when is not None for cover in tariff._covers)
        or any(map(has_unseen_row, tariff._tables))
        or any(isinstance(table, CredibilityTable) and table.groups.bands for table in tariff._tables)
    )
    return 2 if is_new else 1


def require_version(source: str, version: object) -> None:
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1 or version % 1:
        raise DataError(f"'{source}' has no valid format version. Save the tariff again.")
    if version > LATEST:
        raise DataError(
            f"'{source}' has format version {version:g}, which is later than this glmcred reads (version {LATEST}). "
            "Upgrade glmcred."
        )
