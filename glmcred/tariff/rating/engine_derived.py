"""A tariff's derived columns on an engine's frame."""

from glmcred.data.columns import row_counts
from glmcred.data.engine.backends import Kind
from glmcred.data.engine.checks import witnesses
from glmcred.data.engine.source import Source
from glmcred.errors import DataError, counted, quoted
from glmcred.tariff.core.derived import SAME_NUMBER, Definitions, derivable, warn_if_different
from glmcred.tariff.formats.sql.dialects import DIALECTS

_KINDS: dict[str, Kind] = {"number": "number", "boolean": "number", "text": "text", "date": "other"}


class DerivedSource(Source):
    """The policies, in which the name of a derived column stands for its derived values, whether or not it is given."""

    def __init__(self, given: Source, definitions: Definitions) -> None:
        vars(self).update(vars(given))
        self.given = given
        self.definitions = derivable(definitions, given.columns)
        self._derived = {name: f"derived{place}" for place, name in enumerate(self.definitions)}
        values = {alias: self._sql(name) for name, alias in self._derived.items()}
        if values:
            self.frame = given.derive(**values).frame
        self.columns = [*given.columns, *(name for name in self._derived if name not in given.columns)]

    def alias(self, column: str) -> str:
        return self._derived[column] if column in self._derived else super().alias(column)

    def kind(self, column: str) -> Kind:
        return _KINDS[self.definitions[column].kind] if column in self._derived else super().kind(column)

    def check(self) -> None:
        """Refuse inputs that are not of their kind, and warn where a given column has other values."""
        for name, expression in self.definitions.items():
            for column, kind in expression.input_kinds.items():
                if kind == "number" and self.given.kind(column) not in ("number", "decimal"):
                    witnesses(self.given, (), [column])
                elif kind == "date" and self.given.kind(column) not in ("other", "instant"):
                    self._require_dates(column)
            if name in self.given.columns:
                self._compare(name)

    def _sql(self, name: str) -> str:
        given = self.given
        expression = self.definitions[name]
        dialect = DIALECTS[given.backend.name]

        def column(input_name: str) -> str:
            kind = expression.input_kinds[input_name]
            if kind == "number":
                return given.number(input_name)
            return self._date(input_name) if kind == "date" else given.alias(input_name)

        return expression.sql(dialect.name, column, lambda text: dialect.string(text).sql(dialect.name))

    def _date(self, column: str) -> str:
        alias = self.given.alias(column)
        if self.given.kind(column) in ("other", "instant"):
            return alias
        return f"TRY_CAST(CAST({alias} AS STRING) AS DATE)"

    def _require_dates(self, column: str) -> None:
        given = self.given
        is_unread = f"{self._date(column)} IS NULL AND TRIM(CAST({given.alias(column)} AS STRING)) <> ''"
        unread = given.tally(given.levels([column]), where=is_unread).frame
        if len(unread):
            rows = int(row_counts(unread).sum())
            raise DataError(
                f"{counted(rows, 'row has', 'rows have')} a value in '{column}' that the engine cannot read as a date: "
                f"{quoted(unread[column].tolist())}.",
                "Write them as 2025-12-31, or cast the column to a date.",
                kind="not a date",
                column=column,
                rows=rows,
            )

    def _compare(self, name: str) -> None:
        """The engine sends the pairs of values that it does not find equal, and those are compared as in memory."""
        expression = self.definitions[name]
        if expression.kind == "number":
            given = self.given.number(name)
            derived = self.number(name)
            are_equal = f"ABS({given} - {derived}) <= {SAME_NUMBER} * ABS({derived})"
        else:
            are_equal = f"CAST({self.given.alias(name)} AS STRING) = CAST({self.alias(name)} AS STRING)"
        values = {"given": self.given.level(name), "derived": self.level(name)}
        pairs = self.tally(values, where=f"NOT COALESCE({are_equal}, FALSE)").frame
        warn_if_different(pairs["given"].to_frame(name), pairs["derived"].to_frame(name), name, expression)
