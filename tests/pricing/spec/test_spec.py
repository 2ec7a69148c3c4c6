import codecs
import json
import os
import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glmcred import ModelError
from glmcred.pricing.run.models import Models, check_models
from glmcred.pricing.spec import Spec, load_spec, parse_spec, sections, terms
from tests.pricing.banded import SPEC

ROOT = Path(__file__).parents[3]
FIELDS = {
    name for each in (*vars(sections).values(), *terms.ENTRIES.values()) for name in getattr(each, "model_fields", ())
}


def faults(text):
    with pytest.raises(ModelError) as caught:
        check_models([Models(parse_spec(text))])
    return str(caught.value)


def test_every_misspelling_is_reported_at_once_with_its_nearest_match():
    slips = {"poisson": "poison", "edges": "egdes", "linear": "lineer", "[validation]": "[validaton]"}
    text = SPEC.replace('"make", "model"]', '"make", "modle"]')
    for right, wrong in slips.items():
        text = text.replace(right, wrong)
    message = faults(text)
    for match in ("poisson", "edges", "linear", "validation", "model"):
        assert f"Did you mean '{match}'?" in message


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("cap = 25_000", 'cap = "25000"', r'\[claims\] cap should be a number, not "25000"'),
        ("cap = 25_000", "cap = nan", "cap should be a finite number"),
        ("cap = 25_000", "cap = -1", "cap should be greater than 0"),
        ("cap = 25_000", "cap = 25,000", r"line 11.*\n +cap = 25,000.*\n.*100_000"),
        ('exposure = "years"', "holdout = 0.1", r"belongs to \[validation\]"),
        ('exposure = "years"', 'start = "start_date"', "both start and end"),
        ('id = ["policy_id", "year"]', "", r"\[policies\] needs id"),
        ('amount = "amount"', 'id = "policy_id"\namount = "amount"', "as many columns"),
        ('amount = "amount"', 'date = "date"\namount = "amount"', "needs start and end"),
        ('amount = "amount"', "", r"\[claims\] needs amount"),
        ('{ type = "random" }', '"random"', "make needs a type"),
        ('base = "C"', "fixed = { 2.5 = 0.8 }", "A key with a dot needs quotes"),
        ('base = "C"', "control = true", "area: The control term 'area' needs base"),
        ("[2, 5, 10]", "[5, 2]", "vehicle_age: .* must rise"),
        ('parent = "make"', 'parent = "mark"', "Did you mean 'make'"),
        ('"make", "model"]', '"model"]', r"\[frequency\]: The parent of 'model'"),
        ('"make", "model"]', '"make", "make"]', "'make' more than once"),
        ('family = "poisson"', "theta = 2", "theta belongs to"),
        ('[severity]\nfamily = "gamma"', "[pure_premium]", "takes the place of"),
        ("holdout = 0.2", "holdout = 0.2\nfolds = 3", "both folds and holdout"),
        ("[validation]", "[tariff]\ntrend = { rate = 4, years = 1 }\n[validation]", "4% a year is 0.04"),
        ("[terms]", '[terms]\nx = { type = "interaction", a = "area", b = "make" }', "no factor, bands, spline"),
        ('"policies.csv"', r'"C:\Users\me\policies.csv"', "between single quotes"),
        ('"policies.csv"', r'"data\new.csv"', "between single quotes"),
        ('"policies.csv"', "\u201cpolicies.csv\u201d", "curly quotes"),
        ("[validation]", "[claims]", "only once"),
    ],
)
def test_a_fault_names_its_place_and_remedy(old, new, expected):
    assert old in SPEC
    assert re.search(expected, faults(SPEC.replace(old, new)))


def test_a_second_table_on_a_column_with_fixed_relativities_is_refused():
    text = SPEC.replace(
        "base = 40 }", 'fixed = { 18 = 2 } }\nage = { type = "bands", column = "driver_age", edges = 3 }'
    )
    assert "which 'age' on the same column would move" in faults(
        text.replace('["fuel", "driver_age"', '["fuel", "age"')
    )


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_encoding_and_line_end_give_the_same_spec(tmp_path, encoding, newline):
    text = SPEC.replace('"C"', '"Île"')
    (tmp_path / "spec.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert load_spec(tmp_path / "spec.toml").spec == parse_spec(text)


def test_a_legacy_encoding_is_refused_with_its_line(tmp_path):
    (tmp_path / "spec.toml").write_bytes(SPEC.replace('"C"', '"Île"').encode("cp1252"))
    with pytest.raises(ModelError, match=r"line 14.*Save it again as UTF-8"):
        load_spec(tmp_path / "spec.toml")


def test_paths_are_relative_to_the_spec_and_may_have_backslashes(tmp_path):
    absolute = tmp_path.parent / "claims.csv"
    text = SPEC.replace('"policies.csv"', r"'data\policies.csv'").replace('"claims.csv"', f"'{absolute}'")
    (tmp_path / "spec.toml").write_text(text, encoding="utf-8")
    loaded = load_spec(tmp_path / "spec.toml")
    assert loaded.files("policies") == [tmp_path / "data" / "policies.csv"]
    assert loaded.files("claims") == [absolute]


def test_a_drive_letter_is_a_path_on_windows_and_a_clear_error_elsewhere(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC.replace('"claims.csv"', r"'C:\data\claims.csv'"), encoding="utf-8")
    loaded = load_spec(tmp_path / "spec.toml")
    if os.name == "nt":
        assert loaded.files("claims") == [Path("C:/data/claims.csv")]
    else:
        with pytest.raises(ModelError, match=r"Windows path.*--claims"):
            loaded.files("claims")


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("#" * 1_000_001, "larger than 1,000,000 bytes"),
        ("a = " + "[" * 5_000, "nests more than 16"),
        ("a = " + "{ b = " * 5_000, "nests more than 16"),
        ("a" + '."a".b' * 100_000 + " = 1", "nests more than 16"),
        ("[terms]\n" + "".join(f"t{n} = 1\n" for n in range(1_001)), "the limit is 1,000"),
        ("a = " + "9" * 5_000, "not valid TOML"),
    ],
    ids=["size", "lists", "tables", "dotted key", "terms", "digits"],
)
def test_limits(tmp_path, text, limit):
    (tmp_path / "spec.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ModelError, match=limit):
        load_spec(tmp_path / "spec.toml")


def test_brackets_and_dots_in_text_and_comments_are_no_nesting():
    noise = "[{" * 30 + ".a" * 30
    assert parse_spec(SPEC.replace('"C" }', f'"{noise}" }}  # {noise}')).terms["area"].base == noise


@pytest.mark.parametrize(
    ("text", "cause"), [(SPEC.replace("cap =", "cap\xa0="), "no-break space"), (f"```toml\n{SPEC}```", "lines of ```")]
)
def test_what_was_copied_with_a_spec_is_named(text, cause):
    assert cause in faults(text)


def test_the_manual_names_every_field():
    page = (ROOT / "docs" / "spec.md").read_text(encoding="utf-8")
    # The terms' fields are their arguments, which the reference describes.
    names = {name for each in vars(sections).values() for name in getattr(each, "model_fields", ())} | {*terms.TYPES}
    assert not [name for name in names if not re.search(rf'`["[]?{name}["\]]?`|\b{name} =', page)]


WORDS = sorted({*FIELDS, *terms.ENTRIES, "area", "make", "driver_age", "poisson", "tweedie", "increasing", ""})
TEXTS = st.sampled_from(WORDS) | st.text(max_size=4)
VALUES = st.recursive(
    st.one_of(
        TEXTS, st.booleans(), st.floats(), st.integers(-3, 30), st.sampled_from([10**400, -(10**30)]), st.dates()
    ),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=5,
)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_toml(key)} = {as_toml(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def assert_spec_or_own_error(read):
    try:
        spec = read()
        check_models(map(Models, spec.by_cover.values()))
    except ModelError as error:
        assert len(str(error)) > 20
    else:
        assert isinstance(spec, Spec)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data())
def test_any_value_in_any_place_gives_a_spec_or_a_model_error(data):
    document = tomllib.loads(SPEC + "[tariff]\ntrend = { rate = 0.1, years = 1 }\ncap = { area = { upper = 2 } }")
    for _ in range(data.draw(st.integers(1, 2))):
        table = document
        while (inner := [v for v in table.values() if isinstance(v, dict)]) and data.draw(st.integers(0, 3)):
            table = data.draw(st.sampled_from(inner))
        key = data.draw(st.sampled_from([*table, "type"]) | TEXTS)
        table[key] = data.draw(VALUES)
    text = "\n".join(f"{as_toml(key)} = {as_toml(value)}" for key, value in document.items())
    assert_spec_or_own_error(lambda: parse_spec(text))


@settings(max_examples=200)
@given(
    st.sampled_from([b"", codecs.BOM_UTF8, codecs.BOM_UTF16_LE]),
    st.integers(0, len(SPEC)),
    st.integers(0, 30),
    st.binary(max_size=6) | st.text("\"'\\[]{}.=,#\n a1", max_size=6).map(str.encode),
)
def test_any_bytes_give_a_spec_or_a_model_error(tmp_path_factory, mark, place, length, inserted):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(mark + SPEC.encode()[:place] + inserted + SPEC.encode()[place + length :])
    assert_spec_or_own_error(lambda: load_spec(path).spec)
