"""Specs that users stored with a release open, whole, in every later one."""

import tomllib
from pathlib import Path

import pytest

from glmcred.pricing.run.models import Models, check_models
from glmcred.pricing.spec import load_spec


@pytest.mark.parametrize("name", ["frequency_severity", "pure_premium", "rate_review", "covers_from_totals"])
def test_every_stored_field_is_read(name):
    path = Path(__file__).parent / "stored" / f"{name}.toml"
    spec = load_spec(path).spec
    check_models(Models(own, cover) for cover, own in spec.by_cover.items())
    assert spec.model_dump(mode="json", exclude_unset=True, warnings=False) == tomllib.loads(
        path.read_text(encoding="utf-8")
    )
