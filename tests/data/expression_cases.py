"""Expressions with every operator and function, and rows that lie on their edges."""

import datetime
import decimal

import numpy as np
import pandas as pd

AS_IN_DUCKDB = [
    *("1 + 7 % 4 * 2", "-2 ^ 2 + n", "2 * 3 ** 2", "n / 2", "n // 2 * 2", "n % 3", "x % 2", "-x - -n", "1_000 + .5e1"),
    *("abs(x)", "floor(x)", "ceil(x)", "trunc(x)", "round(x)", "round(x * 1.01, 1)", "round(x * 100, -2)"),
    *("sqrt(abs(x))", "exp(x)", "ln(abs(x) + 1)", "log(abs(x) + 1)", "power(x, 2)", "pow(abs(x), 0.5)"),
    *("least(x, n, 1)", "greatest(x, n)", "coalesce(x, n, 0)", "nullif(n, 2)", "if(x > 0, 'up', 'down')"),
    *("CAST(x AS INTEGER)", "n::DOUBLE / 4", "TRY_CAST(code AS DOUBLE)", "CAST(n > 0 AS INTEGER)", "(n + 0)::BOOLEAN"),
    *("CAST(n + 1 AS VARCHAR)", "CAST(start + 0 < DATE '2021-01-01' AS VARCHAR)", "make_date(2020, 2, 29)::VARCHAR"),
    *("NOT n = 2 OR x > 0 AND n < 0", "x IS NULL", "x IS NOT NULL", "(x > 0) IS NOT TRUE", '"is new" AND n <> 1'),
    *("n IN (1, 2)", "area NOT IN ('North', 'it''s')", "x BETWEEN -1 AND 1.5", "n NOT BETWEEN 0 AND 2", "area < 'a'"),
    *("area LIKE 'N%'", "area NOT LIKE '_outh'", "area ILIKE 'n%'", r"area LIKE '%[*]\%'", "area = 'north'"),
    *("area || '-' || n + 1", "concat(area, n, code)", "lower(area)", "upper(area)", "trim(' ' || area)"),
    *("length(area)", "left(area, 2)", "right(area, 4)", "substr(area, 2)", "substring(code, 2, 1)"),
    *("replace(area, 'th', '')", "starts_with(area, 'No')", "ends_with(area, 'th')", "contains(area, 'o')"),
    *("n IS DISTINCT FROM 2", "x IS NOT DISTINCT FROM n", "n < '10'", "left(code, 1) BETWEEN '1' AND '10'"),
    "CASE WHEN x < 0 THEN 'low' WHEN x < 2 THEN area END",
    "CASE area WHEN 'North' THEN 1 WHEN 'South' THEN x ELSE NULL END",
    *(
        "year(born)",
        "quarter(born)",
        "month(born)",
        "day(born)",
        "EXTRACT(year FROM start)",
        "date_part('month', start)",
    ),
    *("start >= '2021-02-28'", "DATE '2025-12-31' - born", "born::DATE + 30", "1 + born::DATE", "born::DATE - 366"),
    *('"end" - start::DATE', "greatest(start, DATE '2021-01-01')", "make_date(year(born), month(start), 28)"),
    *(
        f"{function}('{part}', born, start)"
        for function in ("date_diff", "date_sub")
        for part in ("year", "quarter", "month", "day")
    ),
]
UNDEFINED = [
    *("x / 0", "n // 0", "n % 0", "ln(n - n)", "log10(-abs(x))", "sqrt(-1 - abs(x))", "power(-2, 0.5 + n)"),
    *("power(n - n, -1)", "exp(1000 + n)", "make_date(2021 + n - n, 2, 29)", "CAST(area || 'x' AS DOUBLE)"),
]


def policies():
    """Each pair of dates around the ends of months, and numbers that include halves."""
    days = ["2019-12-31", "2020-01-31", "2020-02-28", "2020-02-29", "2020-04-30", "2021-02-28", "2021-03-01", None]
    born, start = zip(*[(first, second) for first in days for second in days], strict=True)
    size = len(born)
    return pd.DataFrame(
        {
            "id": range(size),
            "n": pd.array(np.resize([-7, -1, 0, 1, 2, 9, None], size).tolist(), "Int32"),
            "x": np.resize([-2.5, -0.5, 0, 0.25, 0.5, 1.5, 2.5, 3.75, np.nan], size),
            "area": np.resize(["North", "north", "South", "it's", "a[*]\\", None], size),
            "code": np.resize(["01", "2.5", "1e2", "A1", None], size),
            "born": pd.to_datetime(born),
            "start": pd.to_datetime(start),
            "end": pd.Timestamp("2022-01-01"),
            "is new": pd.array(np.resize([True, False, None], size).tolist(), "boolean"),
        }
    )


def plain(values):
    """Values that compare alike whichever system gave them."""

    def one(value):
        if pd.isna(value):
            return None
        if isinstance(value, datetime.date):
            return str(value)[:10]
        if isinstance(value, float | decimal.Decimal):
            return float(f"{value:.13g}")
        return value

    return [one(value) for value in values]
