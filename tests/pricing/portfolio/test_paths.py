"""Folders and patterns, as other systems leave them: each row counts once, and no replaced row counts."""

import json

import numpy as np
import pandas as pd
import pytest

from glmcred import DataError
from glmcred.pricing.portfolio.columns import ModelColumns
from tests.pricing.portfolio.books import book_of, spec_of

POLICIES = pd.DataFrame({"id": range(1, 21), "area": ["town", "country"] * 10, "years": 1.0})
CLAIMS = pd.DataFrame({"id": range(1, 11), "amount": np.arange(1.0, 11.0) * 100, "year": [2023, 2024] * 5})


def claimed(claims):
    book = book_of(spec_of(), POLICIES, claims)
    assert book.warnings == []
    return book.sole.claims[book.measures.amount].sum()


def written_by_databricks(folder, job, claims, committed=True, removed=()):
    name = f"part-00000-tid-{job}-0a1b2c3d-1-1-c000.snappy.parquet"
    claims.to_parquet(folder / name, index=False)
    (folder / f"_started_{job}").touch()
    if committed:
        commit = {"added": [name], "removed": list(removed)}
        (folder / f"_committed_{job}").write_text(json.dumps(commit), encoding="utf-8")
    return name


@pytest.mark.parametrize("pattern", ["", "*", "*.parquet", "**/*"])
def test_only_the_files_that_databricks_committed_count(tmp_path, pattern):
    replaced = written_by_databricks(tmp_path, 1, CLAIMS.assign(amount=7.0))
    written_by_databricks(tmp_path, 2, CLAIMS, committed=False)
    written_by_databricks(tmp_path, 3, CLAIMS[:6], removed=[replaced])
    written_by_databricks(tmp_path, 4, CLAIMS[6:])
    for marker in ("_started_4", "_committed_4"):
        (tmp_path / marker).unlink()
    CLAIMS[:6].to_parquet(tmp_path / "part-00000-tid-3-retried.parquet", index=False)
    assert claimed(tmp_path / pattern) == 5500


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["", "**", "**/*", "*", "*/*", "**/*.parquet", "**/**/*.parquet"])
def test_a_partitioned_folder_counts_once_under_any_pattern(tmp_path, pattern):
    CLAIMS.to_parquet(tmp_path, partition_cols=["year"], index=False)
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "_temporary" / "0").mkdir(parents=True)
    CLAIMS.drop(columns="year").to_parquet(tmp_path / "_temporary" / "0" / "part.parquet", index=False)
    assert claimed(tmp_path / pattern) == 5500


def test_a_pattern_over_folders_of_csv_files_reads_the_files(tmp_path):
    for year, claims in CLAIMS.groupby("year"):
        (tmp_path / str(year)).mkdir()
        claims.to_csv(tmp_path / str(year) / "_claims.csv", index=False)
    assert claimed(tmp_path / "**" / "*") == 5500


def test_a_file_that_is_reached_twice_is_refused(tmp_path):
    CLAIMS.to_parquet(tmp_path, partition_cols=["year"], index=False)
    with pytest.raises(DataError, match="more than once"):
        claimed([tmp_path, tmp_path / "year=2024" / "*.parquet"])
    (tmp_path / "latest").symlink_to(tmp_path / "year=2024")
    with pytest.raises(DataError, match="more than once"):
        claimed(tmp_path)


@pytest.mark.parametrize("log", ["_delta_log/0.json", ".hoodie/hoodie.properties", "metadata/v1.metadata.json"])
@pytest.mark.parametrize("part", ["", "year=2024", "*/*.parquet", "year=2024/part0.parquet", "**/*.parquet"])
def test_no_part_of_a_table_with_a_log_is_read(tmp_path, log, part):
    CLAIMS.to_parquet(tmp_path, partition_cols=["year"], basename_template="part{i}.parquet", index=False)
    (tmp_path / log).parent.mkdir()
    (tmp_path / log).touch()
    with pytest.raises(DataError, match="deleted or replaced"):
        claimed(tmp_path / part)


def test_a_partition_may_start_with_an_underscore(tmp_path):
    CLAIMS.rename(columns={"year": "_year"}).to_parquet(tmp_path, partition_cols=["_year"], index=False)
    assert claimed(tmp_path) == 5500


@pytest.mark.parametrize("layout", ["files", "pieces"])
def test_a_column_of_either_kind_is_judged_on_all_its_rows(tmp_path, layout, beyond_memory):
    policies = POLICIES.assign(grade=["1", "2"] * 9 + ["X", "1"], age=[None] * 10 + ["30", "40"] * 5)
    if layout == "files":
        policies[:10].to_csv(tmp_path / "a.csv", index=False)
        policies[10:].to_csv(tmp_path / "b.csv", index=False)
    else:
        policies.to_parquet(tmp_path / "all.parquet", index=False)
        beyond_memory(rows=5)
    book = book_of(spec_of(), tmp_path / "*", CLAIMS, ModelColumns(either=("grade", "age")))
    rows = book.sole.policies
    assert rows["grade"].astype(str).value_counts().to_dict() == {"1": 10, "2": 9, "X": 1}
    assert rows["age"].sum() == 350


def test_a_sparse_column_of_a_frame_is_read_as_any_other():
    policies = POLICIES.assign(years=pd.arrays.SparseArray([1.0, 0.5] * 10, fill_value=1.0))
    book = book_of(spec_of(), policies.assign(unused=pd.arrays.SparseArray([0, 1] * 10)), CLAIMS)
    assert book.sole.policies[book.measures.exposure].sum() == 15
