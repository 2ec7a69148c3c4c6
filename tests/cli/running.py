"""Running commands in this process, on small files."""

import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

import pandas as pd

from glmcred.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    def line(self, start, after=""):
        """The figures on the first line of the output that starts so, below the text `after`."""
        lines = self.out[self.out.index(after) :].splitlines()
        found = next(line.strip() for line in lines if line.startswith(f"  {start}"))
        return [float(figure.replace(",", "")) for figure in found.split("  ", 1)[1].split()]


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    assert "unexpectedly" not in err.getvalue(), err.getvalue()
    return Run(status, out.getvalue(), err.getvalue())


def succeed(*arguments):
    result = run(*arguments)
    assert result.status == 0, result.err
    return result


def fail(*arguments):
    """The message of a command that ends with an error."""
    result = run(*arguments)
    assert result.status == 1, result.out
    assert result.err.count("Error: ") == 1
    return result.err[result.err.index("Error: ") :]


def write(folder, spec, **tables):
    """A spec and its CSV files, each given as a frame or as text. Returns the arguments that fit them verbosely."""
    for name, table in tables.items():
        text = table.to_csv(index=False) if isinstance(table, pd.DataFrame) else table
        (folder / f"{name}.csv").write_bytes(text.encode("utf-8"))
    (folder / "spec.toml").write_text(spec, encoding="utf-8")
    return "fit", folder / "spec.toml", "--out", folder / "out", "--verbose"


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}
