"""The .sql file, and the script that loads its tables."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path

from sqlglot import ErrorLevel, exp

from glmcred.data.writing.drafts import write_files
from glmcred.errors import ModelError, quoted, require_choice, require_flag, warn
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.sql.dialects import DIALECTS, Dialect
from glmcred.tariff.formats.sql.query import Lookup, RatingQuery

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
    table: str = "policies",
    separate_tables: bool = False,
    quote_names: bool | None = None,
) -> None:
    require_choice("dialect", dialect, DIALECTS)
    if quote_names is not None:
        require_flag("quote_names", quote_names)
    limits.require_text(tariff, "SQL")
    rules, policies, note = DIALECTS[dialect], _policies(table, DIALECTS[dialect]), _NOTE.format(dialect)
    unquoted = rules.fold is not None and quote_names is not None and not quote_names
    query = RatingQuery(tariff, rules, rules.fold if rules.fold and unquoted else str)
    if rules.fold and unquoted:
        _require_distinct({column: rules.fold(column) for column in tariff.columns})
    elif folded := [column for column in tariff.columns if rules.fold and rules.fold(column) != column]:
        advice = _NAMES.format(rules.identifier(folded[0]).sql(rules.name))
        note += f"-- The columns' {advice}\n"
        if quote_names is None:
            warn(f"In '{path.name}' the columns' {advice} If they were quoted, quote_names=True ends this warning.")

    def stored(lookup: Lookup) -> exp.Table:
        # BigQuery has no current dataset, unless the job sets one.
        beside = policies.copy() if dialect == "bigquery" else exp.Table()
        beside.set("this", exp.to_identifier(lookup.stored_name))
        return beside

    select = query.select(policies, stored if separate_tables else None)
    _compact(select, rules)
    scripts = {path: note + _written(select, rules)}
    if separate_tables:
        statements = (each for lookup in query.lookups for each in _loading(lookup, stored(lookup), rules))
        script = "".join(_written(statement, rules) for statement in statements)
        scripts[path.with_name(f"{path.stem}.tables{path.suffix}")] = script
    contents = {target: script.encode("utf-8") for target, script in scripts.items()}
    _warn_of_limits(query, [table, *tariff.columns, *(cover.name for cover in tariff._covers)], contents)
    write_files(contents)


def _require_distinct(stored_as: Mapping[str, str]) -> None:
    names = list(stored_as.values())
    if alike := [column for column, name in stored_as.items() if names.count(name) > 1]:
        raise ModelError(f"Without quotes, the columns {quoted(alike)} are one. Save with quote_names=True.")


def _warn_of_limits(query: RatingQuery, names: list[str], contents: Mapping[Path, bytes]) -> None:
    """What the database or its client would refuse, and no other SQL avoids."""
    dialect, (main, *script) = query.dialect, contents
    fragile = [name for name in names if dialect.fragile and re.search(dialect.fragile, name)]
    if fragile and dialect.name != "postgres":
        remedy = "Run the file as UTF-8 and without variables (sqlcmd -f 65001 -x)" * (dialect.name == "tsql")
        warn(
            f"The database's client may change the name {quoted(fragile)} in '{main.name}'. "
            f"{remedy or 'Turn off its substitution of variables'}, or use a plainer name."
        )
    for path, content in contents.items():
        if dialect.name == "bigquery" and len(content) > _BIGQUERY_BYTES:
            remedy = "Run its statements one by one." if path in script else "Save with separate_tables=True."
            warn(f"'{path.name}' has {len(content):,} bytes, and BigQuery takes at most 1 MB in one query. {remedy}")
    if dialect.name == "sqlite" and len(query.lookups) > _SQLITE_JOINS:
        warn(
            f"'{main.name}' joins {len(query.lookups)} tables, and SQLite joins at most {_SQLITE_JOINS}. "
            "Save the covers one by one, or choose another dialect."
        )


def _policies(table: object, dialect: Dialect) -> exp.Table:
    """Plain names stay unquoted, so that the database matches their case by its own rule."""
    parts = table.split(".") if isinstance(table, str) else []
    if not 1 <= len(parts) <= 3 or not all(part and part.isprintable() for part in parts):
        raise ModelError(f"table must name the policies' table, as 'policies' or 'schema.policies', not {table!r}.")
    names = [
        exp.to_identifier(x) if re.fullmatch(r"[A-Za-z_]\w*", x, re.ASCII) else dialect.identifier(x) for x in parts
    ]
    return exp.Table(**dict(zip(("this", "db", "catalog"), reversed(names), strict=False)))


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

    def operands(node: exp.Expression, *operators: type[exp.Binary]) -> Iterator[exp.Expression]:
        while isinstance(node, operators):
            yield from operands(node.expression, *operators)
            node = node.this
        yield node

    def factors(node: exp.Expression) -> Iterator[exp.Expression]:
        """The largest parts that hold no more than one table's relativity."""
        for part in operands(node, exp.Mul, exp.Add):
            tables = sum(column.name.startswith("relativity_") for column in part.find_all(exp.Column))
            if tables > 1 or isinstance(part, exp.If):
                yield from (each for child in part.iter_expressions() for each in factors(child))
            elif isinstance(part, exp.Condition):
                yield part

    parts = [each for rate in select.expressions[1:] for each in factors(rate.this)]
    conditions = [each for join in select.args.get("joins") or [] for each in operands(join.args["on"], exp.And)]
    for node in (*parts, *conditions):
        # A line end within a name would be indented.
        if "\n" not in (text := node.sql(dialect.name, unsupported_level=ErrorLevel.RAISE)):
            starts_line = node.arg_key == "expression" and isinstance(node.parent, exp.Mul | exp.Add)
            node.replace(exp.Var(this="\n  " * starts_line + text))


def _written(statement: exp.Expression, dialect: Dialect) -> str:
    text = statement.sql(dialect.name, copy=False, pretty=True, max_text_width=500, unsupported_level=ErrorLevel.RAISE)
    return f"{text};\n"
