"""The versions of the file format. A tariff is written in the earliest that holds it, which most readers can open."""

from glmcred.errors import DataError
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of, tables_of
from glmcred.tariff.core.tables import InterpolatedTable

LATEST = 3


def version_of(tariff: TariffRecord) -> int:
    if _needs_version_3(tariff):
        return 3
    return 2 if _needs_version_2(tariff) else 1


def _needs_version_2(tariff: TariffRecord) -> bool:
    if price_of(tariff) or any(cover.margins or cover.when is not None for cover in covers_of(tariff)):
        return True
    return any(table.has_unseen_row or (table.groups and table.groups.bands) for table in tables_of(tariff))


def _needs_version_3(tariff: TariffRecord) -> bool:
    if price_of(tariff).rounding or definitions_of(tariff):
        return True
    return any(len(table.axes) > 2 or isinstance(table, InterpolatedTable) for table in tables_of(tariff))


def require_version(source: str, version: object) -> None:
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1 or version % 1:
        raise DataError(f"'{source}' has no valid format version. Save the tariff again.")
    if version > LATEST:
        raise DataError(
            f"'{source}' has format version {version:g}, which is later than this glmcred reads (version {LATEST}). "
            "Upgrade glmcred."
        )
