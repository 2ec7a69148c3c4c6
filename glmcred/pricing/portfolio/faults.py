"""The end of the checks: one error with the faults of all files, or warnings on the rows that are set aside."""

from collections.abc import Sequence
from dataclasses import replace

from glmcred.errors import DataError, counted, pass_on
from glmcred.findings import Finding, setting
from glmcred.pricing.portfolio.ledger import Flagged, Ledger


def stop_at_faults(files: Sequence[Ledger]) -> None:
    """Raise one error with a finding for each fault of each file, if there are any that stop the run."""
    faulty: list[tuple[Ledger, list[Finding]]] = []
    for ledger in files:
        ledger.run_checks()
        faults = list(ledger.errors)
        if ledger.stop_at_bad_rows:
            faults += [flagged.finding for flagged in ledger.bad_rows]
        if faults:
            faulty.append((ledger, faults))
    if not faulty:
        return
    counts = []
    findings = []
    for ledger, faults in faulty:
        has = "have" if len(ledger.source.paths) > 1 else "has"
        counts.append(f"{ledger.source.title} {has} {counted(len(faults), 'fault')}")
        place = ledger.source.name if len(faulty) > 1 else ""
        findings += [fault.within(place) for fault in faults]
        if ledger.stop_at_bad_rows and ledger.bad_rows:
            findings.append(_way_past_bad_rows(ledger))
    raise DataError.of(findings, ", and ".join(counts) + ":")


def _way_past_bad_rows(ledger: Ledger) -> Finding:
    advice = setting(
        spec=f'To fit without the bad rows, set bad_rows = "set_aside" in [{ledger.source.section}].',
        flags="To rate without the bad rows, set --bad-rows set_aside.",
    )
    return Finding(advice, kind="bad rows")


def warn_of_rows_set_aside(policies: Ledger, claims: Ledger) -> None:
    """The money at stake is the amount of the claims that go with the rows."""
    for finding, rows in set_aside_on_request(policies):
        owners = f"SELECT place FROM {policies.rows} WHERE {rows}"
        pass_on(replace(finding, money=claims.total("amount", f"owner IN ({owners})")))
    for finding, rows in set_aside_on_request(claims):
        pass_on(replace(finding, money=claims.total("amount", rows)))


def set_aside_on_request(ledger: Ledger) -> list[Flagged]:
    """The warnings on a ledger's rows, once `stop_at_faults` has let them pass."""
    place = f"Set aside from '{ledger.source.name}'"
    return ledger.warnings + [Flagged(finding.within(place), rows) for finding, rows in ledger.bad_rows]
