"""The finished figure of a fixed relativity, where severity has a prior whose table multiplies frequency's."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from glmcred.errors import diverted_warnings, pass_on
from glmcred.findings import Finding
from glmcred.glm.design.prior_tables import tables_on_column
from glmcred.glm.details import FitDetails
from glmcred.glm.diagnostics.prior_checks import FIXED_CORRECTION, warn_of_fixed_corrections
from glmcred.glm.result import Fit
from glmcred.tariff.core.record import tables_of
from glmcred.tariff.tariff import Tariff


@contextmanager
def fixed_under_both_priors(section: str, priors: Mapping[str, Tariff], fits: Mapping[str, Fit]) -> Iterator[None]:
    """Around the step that adds a section's fit to `fits`. Frequency's own figure gives way to that of the tariff."""
    if section != "frequency" or "severity" not in priors:
        yield
        return

    def unless_fixed(finding: Finding) -> None:
        if finding.kind != FIXED_CORRECTION:
            pass_on(finding)

    with diverted_warnings(unless_fixed):
        yield
    details = FitDetails(fits[section])
    tables = [table for prior in priors.values() for table in tables_of(prior)]
    for name, block in details.blocks.tables.items():
        base_row = details.tables[name].base_row if block.held else None
        if base_row is not None:
            warn_of_fixed_corrections(block, tables_on_column(block, tables), base_row)
