"""The .sql file, and the script that loads its tables."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from pathlib import Path

import sqlglot
from sqlglot import ErrorLevel, exp

from glmcred.data.writing.drafts import write_files
from glmcred.errors import ModelError, quoted, require_choice, require_flag, warn
from glmcred.findings import setting
from glmcred.tariff.core.keys import distinct_names
from glmcred.tariff.core.listing import rate_columns
from glmcred.tariff.core.record import TariffRecord, covers_of
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.sql.dialects import DIALECTS, Dialect
from glmcred.tariff.formats.sql.query import Lookup, RatingQuery

_POLICIES = "policies"
_MORE_WORDS = ("plan", "file", "public", "statistics", "transaction", "account", "issue", "current_role", "system_user")
"""Reserved words that sqlglot does not list."""
_ROOM_FOR_A_NUMBER = len("_2000")
_BIGQUERY_BYTES = 1_000_000
_SQLITE_JOINS = 63
_ROWS_TO_INSERT = 1000
"""The most that SQL Server takes in one statement."""
_NOTE = """\
-- A tariff, written by glmcred for {}. The rate is per unit of exposure.
-- It is NULL for a level that the tariff cannot rate, and for a missing value that has no level of its own.
"""
_NAMES = (
    "names must have the tariff's own case, as in {}. For a table that was created with unquoted names, save with "
    "quote_names=False (--no-quote-names)."
)


def write(
    tariff: TariffRecord,
    path: Path,
    dialect: str = "duckdb",
    table: str = _POLICIES,
    separate_tables: bool = False,
    quote_names: bool | None = None,
) -> None:
    require_choice("dialect", dialect, DIALECTS)
    if quote_names is not None:
        require_flag("quote_names", quote_names)
    limits.require_text(tariff, "SQL")
    rules = DIALECTS[dialect]
    policies = _policies(table, rules)
    note = _NOTE.format(dialect)
    stored_as: Callable[[str], str] = str
    if rules.fold and quote_names is not None and not quote_names:
        stored_as = rules.fold
    else:
        note += _note_on_case(tariff.columns, rules, path, is_chosen=quote_names is not None)
    _check_inputs({column: stored_as(column) for column in tariff.columns}, rules)
    query = RatingQuery(tariff, rules, stored_as)

    def stored(lookup: Lookup) -> exp.Table:
        # BigQuery has no current dataset, unless the job sets one.
        beside = policies.copy() if dialect == "bigquery" else exp.Table()
        beside.set("this", exp.to_identifier(lookup.stored_name))
        return beside

    select = query.select(policies, _outputs(tariff, rules), stored if separate_tables else None)
    _compact(select, rules)
    scripts = {path: note + _written(select, rules)}
    if separate_tables:
        statements = (each for lookup in query.lookups for each in _loading(lookup, stored(lookup), rules))
        script = "".join(_written(statement, rules) for statement in statements)
        scripts[path.with_name(f"{path.stem}.tables{path.suffix}")] = script
    contents = {target: script.encode("utf-8") for target, script in scripts.items()}
    _warn_of_limits(query, [table, *tariff.columns, *(cover.name for cover in covers_of(tariff))], contents)
    write_files(contents)


def _note_on_case(columns: Sequence[str], dialect: Dialect, path: Path, is_chosen: bool) -> str:
    """A comment, and unless the user has chosen a warning, where a quoted name would miss an unquoted column."""
    folded = [column for column in columns if dialect.fold and dialect.fold(column) != column]
    if not folded:
        return ""
    advice = _NAMES.format(dialect.identifier(folded[0]).sql(dialect.name))
    if not is_chosen:
        flag = setting("quote_names=True", flags="--quote-names")
        warn(
            f"In '{path.name}' the columns' {advice}",
            f"If they were quoted, {flag} ends this warning.",
            kind="case of names",
            column=folded[0],
        )
    return f"-- The columns' {advice}\n"


def _check_inputs(stored_as: Mapping[str, str], dialect: Dialect) -> None:
    """The database must be able to hold the policies' columns under their names, and to tell them apart."""
    alike = _sharing_a_name(stored_as)
    if alike:
        raise ModelError(f"Without quotes, the columns {quoted(alike)} are one. Save with quote_names=True.")
    possible = {column: dialect.possible_name(name) for column, name in stored_as.items()}
    remedy = "Rename them in the data and fit again, or in the tariff's JSON file."
    if dialect.name == "postgres":
        # It cuts a long name alike in a table and in a query.
        alike = _sharing_a_name(possible)
        if alike:
            problem = (
                f"PostgreSQL keeps {dialect.longest_name} bytes of a name, so the columns {quoted(alike)} are one."
            )
            raise ModelError(problem, remedy, kind="impossible name")
        return
    impossible = [column for column, name in stored_as.items() if possible[column] != name]
    if impossible:
        problem = f"The query reads {quoted(impossible)}, and no column of that database can have such a name."
        warn(problem, remedy, kind="impossible name", column=impossible[0])


def _sharing_a_name(names: Mapping[str, str]) -> list[str]:
    counts = Counter(names.values())
    return [column for column, name in names.items() if counts[name] > 1]


def _outputs(tariff: TariffRecord, dialect: Dialect) -> list[str]:
    """The names of the rates' columns, changed as far as the database needs."""
    wanted = rate_columns(covers_of(tariff), tariff.columns)
    impossible = [name for name in wanted if dialect.possible_name(name) != name]
    taken = [dialect.possible_name(name) for name in (*tariff.columns, *wanted) if name not in impossible]
    changed = distinct_names((dialect.possible_name(name, _ROOM_FOR_A_NUMBER) for name in impossible), taken)
    if changed:
        warn(
            f"No column of that database can be called {quoted(impossible)}, so the query has {quoted(changed)}.",
            "To choose the name yourself, rename the cover.",
            kind="impossible name",
        )
    instead = dict(zip(impossible, changed, strict=True))
    return [instead.get(name, name) for name in wanted]


def _warn_of_limits(query: RatingQuery, names: list[str], contents: Mapping[Path, bytes]) -> None:
    """What the database or its client would refuse, and no other SQL avoids."""
    dialect = query.dialect
    main = next(iter(contents))
    fragile = [name for name in names if dialect.fragile and re.search(dialect.fragile, name)]
    if fragile and dialect.name != "postgres":
        remedy = "Turn off its substitution of variables"
        if dialect.name == "tsql":
            remedy = "Run the file as UTF-8 and without variables (sqlcmd -f 65001 -x)"
        warn(
            f"The database's client may change the name {quoted(fragile)} in '{main.name}'.",
            f"{remedy}, or use a plainer name.",
            kind="fragile name",
        )
    for path, content in contents.items():
        if dialect.name == "bigquery" and len(content) > _BIGQUERY_BYTES:
            separately = setting("separate_tables=True", flags="--separate-tables")
            warn(
                f"'{path.name}' has {len(content):,} bytes, and BigQuery takes at most 1 MB in one query.",
                f"Save with {separately}." if path == main else "Run its statements one by one.",
                kind="limit of a database",
            )
    if dialect.name == "sqlite" and len(query.lookups) > _SQLITE_JOINS:
        warn(
            f"'{main.name}' joins {len(query.lookups)} tables, and SQLite joins at most {_SQLITE_JOINS}.",
            "Save the covers one by one, or choose another dialect.",
            kind="limit of a database",
        )


def _policies(table: object, dialect: Dialect) -> exp.Table:
    parts = table.split(".") if isinstance(table, str) else []
    if not 1 <= len(parts) <= 3 or not all(part and part.isprintable() for part in parts):
        raise ModelError(f"table must name the policies' table, as 'policies' or 'schema.policies', not {table!r}.")
    names = [_part_of_name(part, dialect) for part in reversed(parts)]
    return exp.Table(**dict(zip(("this", "db", "catalog"), names, strict=False)))


def _part_of_name(name: str, dialect: Dialect) -> exp.Expression:
    """A plain name stays unquoted, so that the database matches its case by its own rule.

    A word of SQL, such as order or user, is quoted in the case that this rule gives, which finds the same table.
    """
    if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
        return dialect.identifier(name)
    if name != _POLICIES and name.lower() in _words_of_sql():
        return dialect.identifier(dialect.fold(name) if dialect.fold else name)
    return exp.to_identifier(name)


@cache
def _words_of_sql() -> frozenset[str]:
    """The words that one database or another keeps for itself. To quote a word too many does no harm."""
    words = set(_MORE_WORDS)
    for name in ("duckdb", "redshift", "bigquery", "mysql", "tsql", "snowflake"):
        dialect = sqlglot.Dialect.get_or_raise(name)
        words.update(dialect.generator_class.RESERVED_KEYWORDS, dialect.tokenizer_class.KEYWORDS)
    return frozenset(word.lower() for word in words)


def _loading(lookup: Lookup, table: exp.Table, dialect: Dialect) -> Iterator[exp.Expression]:
    text_type = dialect.text_type
    if dialect.name == "tsql":
        text_type += " COLLATE Latin1_General_100_BIN2"
    double = exp.DataType.build("double").sql(dialect.name)
    types = {"key": text_type, "flag": "INT", "edge": double, "relativity": double}
    columns = ", ".join(f"{name} {types[kind]}" for name, kind in lookup.columns.items())
    yield dialect.sql(f"DROP TABLE IF EXISTS {table.sql(dialect.name)}")
    yield dialect.sql(f"CREATE TABLE {table.sql(dialect.name)} ({columns})")
    rows = lookup.literals(dialect)
    while batch := list(islice(rows, _ROWS_TO_INSERT)):
        yield exp.Insert(this=table.copy(), expression=exp.Values(expressions=batch))


def _compact(select: exp.Select, dialect: Dialect) -> None:
    """A line for each factor and each condition. Left to itself, sqlglot spreads one over fifty."""
    nodes = [factor for rate in select.expressions[1:] for factor in _factors(rate.this)]
    for join in select.args.get("joins") or []:
        nodes += _operands(join.args["on"], exp.And)
    for node in nodes:
        text = node.sql(dialect.name, unsupported_level=ErrorLevel.RAISE)
        if "\n" in text:
            # A line end within a name would be indented.
            continue
        starts_line = node.arg_key == "expression" and isinstance(node.parent, exp.Mul | exp.Add)
        node.replace(exp.Var(this=f"\n  {text}" if starts_line else text))


def _operands(node: exp.Expression, *operators: type[exp.Binary]) -> Iterator[exp.Expression]:
    """The leaves of a chain of these operators."""
    while isinstance(node, operators):
        yield from _operands(node.expression, *operators)
        node = node.this
    yield node


def _factors(node: exp.Expression) -> Iterator[exp.Expression]:
    """The largest parts that hold no more than one table's relativity."""
    for part in _operands(node, exp.Mul, exp.Add):
        tables = sum(column.name.startswith("relativity_") for column in part.find_all(exp.Column))
        if tables > 1 or isinstance(part, exp.If):
            for child in part.iter_expressions():
                yield from _factors(child)
        elif isinstance(part, exp.Condition):
            yield part


def _written(statement: exp.Expression, dialect: Dialect) -> str:
    text = statement.sql(dialect.name, copy=False, pretty=True, max_text_width=500, unsupported_level=ErrorLevel.RAISE)
    return f"{text};\n"
