"""The parsers that the project wrote, each as a function of bytes, with sound inputs to start from."""

import contextlib
import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

import glmcred as gc
from glmcred.data.expressions import DIALECTS, parse_expression
from glmcred.data.reader import scan_table
from glmcred.data.writing import write_table
from glmcred.errors import diverted_warnings
from glmcred.pricing.spec import load_spec
from tests.tariff import examples

TESTS = Path(__file__).parent.parent
TABLES = (
    'a,b,c,d\nP1,North,0.5,2024-01-31\nP2,South,1,2024-02-01\nP3,,NA,\nP4,"South, far",-2e3,2024-12-01\n',
    "sep=;\r\nMotor\r\n\r\na;b;c;d\r\n01;Köln;1.234,50 €;31.01.24\r\n02;Genève;(5,00);1.2.24\r\nSumme;;1.229,50;\r\n",
    "a|b|c|d\nA|x|101.5|3\nA|y|202|4\nA|NULL|303.5|7\nB|x|55|1\nB|y|66|2\nB|NULL|121|3\nNULL|NULL|424.5|10\n",
    'a\tb\tClaims\t\n\t\tc\td\n="07"\tTRUE\t1\t4\n\'=1\tFALSE\t3\t8\nAverage\t\t2\t6\n(2 rows affected)\n',
)
DATES = (
    "2024-02-29\n20240301\n2023-03-25T10:00:00.5+01:00\n2023-03-25-00.00.00.000000\n20230325000000\nNULL",
    "25/03/23 12:00:00 a.m.\n01/02/24\n3.4.2024 13.45 Uhr\n23-01-15",
    "25MAR2024:10:00:00\nSaturday, March 25, 2023\n1er févr. 2024\nSat Mar 25 10:00:00 CET 2023\n2023年3月25日",
    "2023-03\nMar 2023\n03/2023\n202303\n45292",
)
NUMERALS = (
    "1,234.50\n12,34,567\n$5\n(5.00)\n5.00-\n1.2E+03\n.5\nNA",
    "1.234,50\n1 234,5\n5 €\n€ -\n12,5%\n1'234\n0\n1",
)
TYPED = (
    "Factor,Level,Relativity\nBase rate,,250\narea,A,0.8\narea,B,1\nage,<21,2.2\nage,21 - 25,1.6\nage,26+,1\n",
    "Base rate;250,5\nMinimum;90\n\narea;Relativity\nA;0,8\nOther;1\n\nage;Relativity\n[18, 25);1,5\n[25, inf);1\n",
    "Factor,From,To,Relativity\nBase rate,,,100\npower,0,50,0.9\npower,51,,1.2\n",
    "Base rate,100\n\narea \\ fuel,diesel,petrol\nA,1.1,1\nB,0.9,1.2\n",
    "Factor,Fire,Theft\nBase rate,300,80\n\nsum,Fire,Theft\n<1M,1,+5%\n1M+,x1.2,-5%\n\nn,Discount\nNone,0%\n1+,9%\n",
    "Cover,Base rate\nFire,3\nTheft,8\n\narea,A,B\nFire,1,2\nTheft,1,3\n\nn,#Old,New\n<21,2,3\n21+,1,1\nFee,,5\n",
)
EXPRESSIONS = (
    "CASE WHEN a < 21 THEN 'young' WHEN a BETWEEN 21 AND 70.5 THEN upper(left(b, 2)) || '-' END",
    "date_sub('year', c, DATE '2025-12-31') // 5 * 5 + round(ln(a) / 3, 1) - CAST(\"d\" AS INTEGER) % 2",
    "b NOT IN ('x', 'y') AND (c + 30 >= '2021-01-01' OR b LIKE 'N%') AND coalesce(a, -1) IS NOT NULL",
    "a * 2",
)
SPEC = """[policies]
file = ["a.csv", "b_*.csv"]
id = "policy"
year = "Year"
exposure = "years"
repeated = "set_aside"
[claims]
file = "payments.csv"
id = "policy"
amount = "paid"
date = "day"
claim = "claim_no"
nil = "count"
cover = "guarantee"
[covers.theft]
claims = ["Theft"]
when = "has_theft"
cap = 20_000
frequency = { terms = ["area"] }
[terms]
area = { type = "factor", shrink = true }
age = { type = "smooth", monotone = "decreasing" }
postcode = { type = "spatial", coordinates = ["long", "lat"] }
rest = { type = "auto", columns = ["brand", "fuel"] }
[frequency]
terms = ["area", "age", "postcode", "rest"]
[severity]
terms = ["area"]
[current]
column = "premium"
[tariff]
fees = { policy = 25 }
limit_change = { column = "last_rate", down = 0.10, up = 0.15 }
minimum = 120
"""


class Parser(NamedTuple):
    parse: Callable[[bytes, Path], object]
    """Takes the input, and a folder to write it to."""
    seeds: Callable[[], list[bytes]]

    def accepts(self, content, folder):
        """False if it refuses the input in glmcred's own words. Any other exception is a fault, and passes through."""
        with warnings.catch_warnings(), diverted_warnings(), contextlib.suppress(gc.DataError, gc.ModelError):
            warnings.simplefilter("error", RuntimeWarning)
            self.parse(content, folder)
            return True
        return False


def saved(content, path):
    path.write_bytes(content)
    return path


def read_table(content, folder):
    named = [{}, {"text": "a", "numbers": "c"}, {"levels": "a", "either": "b", "dates": "d"}][len(content) % 3]
    scan = scan_table(saved(content, folder / "table"), **named)
    assert scan.frame.index.is_unique
    assert scan.as_table(typed=True).index.equals(scan.frame.index)
    assert all(set(fault.lines) <= set(scan.frame.index) and str(fault) for fault in scan.faults)


def read_column(kind):
    def read(content, folder):
        lines = content.decode("utf-8", "ignore").split("\n")
        assert len(scan_table(pa.table({"x": lines}), tidy=False, **{kind: "x"}).frame) == len(lines)

    return read


def work_out_expression(content, folder):
    expression = parse_expression(content.decode("utf-8", "ignore"))
    values = {"number": [-1.5, 0, 1e300], "text": ["x", "", "1"], "date": ["2020-02-29"] * 3, "boolean": [1, 0, 1]}
    frame = pd.DataFrame({name: [*values[kind], None] for name, kind in expression.input_kinds.items()}, range(4))
    assert len(expression.evaluate(frame)) == 4
    assert all(expression.sql(dialect) for dialect in DIALECTS)


def load_tariff(suffix):
    return lambda content, folder: gc.load_tariff(saved(content, folder / f"tariff{suffix}"))


def rate_by_plan(content, folder):
    """A plan that loads must also rate, and save as what it was."""
    plan = gc.credibility.load_plan(saved(content, folder / "plan.json"))
    plan.save(folder / "again.json")
    assert str(gc.credibility.load_plan(folder / "again.json")) == str(plan)
    run = pd.DataFrame({"fleet": "a", "year": [2022, 2023], "years": 10, "rate": 100.0, "zone": 1, "branch": "x"})
    run = run.assign(cap=900, share=0.8, factor=1.1, floor=0.5, ceiling=2)
    if isinstance(plan.as_of, str):
        run = run.assign(year=["22/23", "23/24"])
    run = run.assign(amount=[500, 9000])
    with np.errstate(all="ignore"):
        quote = plan.rate(run, claims=run if plan.response else None, as_of=plan.as_of)
        assert repr(quote.worksheet(quote.table.index[0]))


def unpacked(path):
    """A workbook's parts in one text, a row or a string to a line. A change to the zip would only fail its checksum."""
    with zipfile.ZipFile(path) as archive:
        parts = [name for name in archive.namelist() if not re.search("theme|docProps", name)]
        text = b"".join(b"\n@@" + name.encode() + b"\n" + archive.read(name) for name in parts)
    return re.sub(rb"</(?:row|si)>", rb"\g<0>\n", text)


def packing(parse):
    def parse_packed(content, folder):
        pieces, packed = re.split(rb"\n@@([][\w./]+)\n", content), io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for name, part in dict(zip(pieces[1::2], pieces[2::2], strict=True)).items():
                archive.writestr(name.decode(), part)
        parse(packed.getvalue(), folder)

    return parse_packed


def texts(*seeds):
    return lambda: [seed.encode() for seed in seeds]


def written(write, suffix, tables):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}{suffix}") for number in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            write(table, path)
        return [unpacked(path) if suffix == ".xlsx" else path.read_bytes() for path in paths]


def sheets():
    frame = pd.DataFrame({"a": ["P1", 2, True], "b": ["x", None, "#N/A"], "c": [1.5, 0, 3]})
    return written(write_table, ".xlsx", [frame.assign(d=pd.date_range("2024-01-01", periods=3))])


def tariffs(suffix):
    """Small ones, of each version of the format, so that a change often meets something that is parsed."""
    rows = pd.DataFrame({"area": list("ABAB"), "age": [20, 30, 40, 50], "fleet": list("xxyy"), "n": [10, 20, 35, 50]})
    models = (["area", gc.Bands("age", [35])], [gc.Linear("age"), gc.RandomEffect("fleet", variance=0.1)])
    with diverted_warnings():
        banded, curved = (gc.GLM("poisson", response="n", terms=terms).fit(rows).tariff() for terms in models)
    whole = gc.Tariff.from_covers({"own": banded, "theft": curved}, when={"theft": "has_theft"})
    whole = whole.with_loading("expenses", 1.25, margin=True).with_fee("policy", 25).with_minimum(120)
    limited = whole.limit_change("last", down=0.1, up=0.15)
    return written(gc.Tariff.save, suffix, [banded, curved, limited, examples.manual()[0]])


def stored(pattern):
    return [path.read_bytes() for path in sorted(TESTS.glob(pattern))]


PARSERS = {
    "delimited": Parser(
        read_table, lambda: [*texts(*TABLES)(), TABLES[1].encode("cp1252"), TABLES[0].encode("utf-16")]
    ),
    "dates": Parser(read_column("dates"), texts(*DATES)),
    "numerals": Parser(read_column("numbers"), texts(*NUMERALS)),
    "expression": Parser(work_out_expression, texts(*EXPRESSIONS)),
    "sheet": Parser(packing(read_table), sheets),
    "spec": Parser(
        lambda content, folder: load_spec(saved(content, folder / "spec.toml")),
        lambda: [SPEC.encode(), *stored("*/stored/*.toml")],
    ),
    "tariff-json": Parser(load_tariff(".json"), lambda: tariffs(".json") + stored("tariff/stored*/**/tariff.json")),
    "tariff-csv": Parser(load_tariff(".csv"), lambda: tariffs(".csv") + stored("tariff/stored/tariff.csv")),
    "tariff-xlsx": Parser(packing(load_tariff(".xlsx")), lambda: tariffs(".xlsx")),
    "plan": Parser(rate_by_plan, lambda: stored("credibility/stored/*/*_plan.json")),
    "typed": Parser(load_tariff(".csv"), texts(*TYPED)),
}
