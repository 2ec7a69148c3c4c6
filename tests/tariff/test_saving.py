"""The files of one tariff are replaced together."""

from pathlib import Path

import pytest

from tests.tariff.examples import factor, motor, tariff_of


@pytest.mark.parametrize("name", ["rates.csv", "rates.sql"])
def test_a_locked_file_leaves_no_mixture_of_old_and_new(name, tmp_path, monkeypatch):
    """Windows refuses to replace a file that Excel has open."""
    motor().save(tmp_path / name, separate_tables=True)
    before, replace = {path: path.read_bytes() for path in tmp_path.iterdir()}, Path.replace
    new = motor().round(0, term="age").override("area", "B", 3).cap("model", upper=1) * tariff_of(
        2.0, factor("x", {"a": 1})
    )
    for locked in before:

        def refusing(draft, target, locked=locked):
            if target == locked:
                raise PermissionError(13, "The file is in use by another program", str(target))
            return replace(draft, target)

        monkeypatch.setattr(Path, "replace", refusing)
        with pytest.raises(PermissionError, match=locked.name):
            new.save(tmp_path / name, separate_tables=True)
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
