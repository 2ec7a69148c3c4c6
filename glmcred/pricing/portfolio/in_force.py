"""The policies in force: a file without claims, read by the rules of the spec's own policies."""

from typing import Any, NamedTuple

import pandas as pd

from glmcred.errors import counted, pass_on, quoted, warn
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.database import open_database
from glmcred.pricing.portfolio.derivation import Derivation, is_derived_in
from glmcred.pricing.portfolio.faults import set_aside_on_request, stop_at_faults
from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.portfolio.policies import check_rating_columns, with_cover
from glmcred.pricing.portfolio.reading import apply_where, given, require_rows
from glmcred.pricing.portfolio.rows import as_rated
from glmcred.pricing.portfolio.sources import Source
from glmcred.pricing.spec import Spec
from glmcred.progress import announce


class InForce(NamedTuple):
    policies: pd.DataFrame
    """The rows used, with the columns that were asked for and those that say who has each cover."""
    note: str
    """How many rows were read and used, in a sentence."""
    checksums: dict[str, str]


def read_in_force(spec: Spec, policies: Any, by_cover: dict[str, ModelColumns], others: ModelColumns) -> InForce:
    """`by_cover` and `others` are as for `open_book`.

    `where` and each derived column apply if the file has their inputs. Otherwise it must have the derived column.
    """
    source = Source(policies, spec.policies.reader_options | {"sheet": None})
    announce(f"Reading '{source.name}'")
    columns = others | ModelColumns(either=given(cover.when for cover in spec.covers.values()))
    for own in by_cover.values():
        columns |= own
    definitions = {}
    for name, definition in spec.definitions.items():
        if is_derived_in(source, name, definition):
            definitions[name] = definition
    where = spec.policy_filter
    lacking = [name for name in where.columns if not source.has_column(name)] if where else []
    if lacking:
        where = None
        warn(
            f"'{source.name}' lacks {quoted(lacking)}, so where in [policies] does not apply: all its rows count.",
            "Add the column, unless the file holds only the policies that are priced.",
            kind="where does not apply",
            column=lacking[0],
        )
    with open_database(on_disk=False) as database:
        derivation = Derivation(source, columns.wanted, definitions, where, columns.definitions)
        ledger = Ledger(database, derivation, columns.known, stop_at_bad_rows=spec.policies.bad_rows == "stop")
        require_rows(ledger)
        if where:
            apply_where(ledger)
        ledger.flag_unreadable_rows()
        needs = [(with_cover(ledger, spec.optional_covers.get(name)), own) for name, own in by_cover.items()]
        check_rating_columns(ledger, [*needs, ("TRUE", others)])
        stop_at_faults([ledger])
        for finding, _ in set_aside_on_request(ledger):
            pass_on(finding)
        places = database.arrays(f"SELECT place FROM {ledger.rows} WHERE {ledger.used} ORDER BY place")["place"]
    used = ledger.frame.loc[places]
    rated = {name: as_rated(used[name], ledger.kind(name)).array for name in columns.names}
    frame = columns.with_truth_values(pd.DataFrame(rated, source.labels(places), copy=False))
    note = f"Of the {counted(ledger.length, 'row')} of '{source.name}', {len(frame):,} count as in force."
    return InForce(frame, note, source.checksums())
