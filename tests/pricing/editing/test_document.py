import pytest

from glmcred.pricing.editing.document import SpecDocument, with_reason

TEXT = """\
[terms]
age = { type = "bands", edges = [30, 45] }  # as filed

# The frequency.
[frequency]
terms = [
    "age",  # always
    "area",
]

[tariff]
minimum = 1_000

# Five folds will do.
[validation]
folds = 5
"""


@pytest.mark.parametrize(
    ("place", "value", "old", "new"),
    [
        (("terms", "age", "base"), 40, "45] }", "45], base = 40 }"),
        (("terms", "age", "edges"), [25, 45], "[30, 45]", "[25, 45]"),
        (("terms", "age", "edges"), None, ", edges = [30, 45]", ""),
        (("terms", "a, b"), {"type": "factor"}, "filed\n", 'filed\n"a, b" = { type = "factor" }\n'),
        (("frequency", "terms"), ["age", "fuel"], '"area"', '"fuel"'),
        (("tariff", "change"), 0.03, "1_000\n", "1_000\nchange = 0.03\n"),
        (("tariff", "minimum"), None, "[tariff]\nminimum = 1_000\n\n", ""),
        (("tariff", "override", "age", "< 30"), 2, "# Five", '[tariff.override.age]\n"< 30" = 2\n\n# Five'),
    ],
)
def test_an_edit_changes_nothing_else_and_leaves_each_comment_above_its_section(place, value, old, new):
    document = SpecDocument(TEXT)
    document.put(place, value)
    assert document.text == TEXT.replace(old, new)


def test_a_reason_is_one_line_of_comment():
    added = TEXT.replace("1_000\n", "1_000\nchange = 0.03\n")
    assert with_reason(TEXT, added, "Change", "Board\nround = 1") == added.replace("0.03", "0.03  # Board round = 1")
    changed = TEXT.replace("1_000", "900")
    expected = changed.replace("minimum", "# Minimum 900. Reason: Board\nminimum")
    assert with_reason(TEXT, changed, "Minimum 900", "Board") == expected
