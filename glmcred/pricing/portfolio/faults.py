"""The end of the checks: one error with the faults of all files, or warnings on the rows that are set aside."""

from collections.abc import Sequence
from dataclasses import replace

from glmcred.errors import DataError, counted, pass_on
from glmcred.findings import Finding, setting
from glmcred.pricing.portfolio.ledger import Flagged, Ledger


def stop_at_faults(files: Sequence[Ledger], claims: Ledger | None = None) -> None:
    """Raise one error with a finding for each fault of each file, if there are any that stop the run.

    With the joined `claims`, the advice to set bad rows aside says what that would do to the rates.
    """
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
            findings.append(_way_past_bad_rows(ledger, None if any(each.errors for each in files) else claims))
    raise DataError.of(findings, ", and ".join(counts) + ":")


def _way_past_bad_rows(ledger: Ledger, claims: Ledger | None) -> Finding:
    advice = setting(
        spec=f'To fit without the bad rows, set bad_rows = "set_aside" in [{ledger.source.section}].',
        flags="To rate without the bad rows, set --bad-rows set_aside.",
    )
    return Finding(advice, _effect_of_setting_aside(ledger, claims) if claims else "", "bad rows")


def _effect_of_setting_aside(ledger: Ledger, claims: Ledger) -> str:
    """A sentence on the share of the claims and of the exposure that the bad rows hold."""
    bad = " OR ".join(f"({flagged.rows})" for flagged in ledger.bad_rows)
    if ledger is claims:
        share = ledger.find(bad)[0] / ledger.find(ledger.kept)[0]
        return f"Their policies would stay, so that lowers the rates by about {share:.1%}."
    exposure = ledger.total("earned", f"earned > 0 AND {ledger.kept}")
    measure = "amount" if claims.total("amount", claims.used) else "count"
    cost = claims.total(measure, claims.used)
    if not (exposure and cost):
        return ""
    of_exposure = (ledger.total("earned", f"earned > 0 AND ({bad})") or 0) / exposure
    on_bad_rows = f"{claims.used} AND owner IN (SELECT place FROM {ledger.rows} WHERE {bad})"
    of_claims = (claims.total(measure, on_bad_rows) or 0) / cost
    shares = f"They hold {of_exposure:.1%} of the known exposure and {of_claims:.1%} of the known claims"
    if of_exposure > 0.9999:
        return f"{shares}."
    return f"{shares}, so that moves the mean rate by {(1 - of_claims) / (1 - of_exposure) - 1:+z.1%}."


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
