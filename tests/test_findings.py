import pickle

import pytest

import glmcred as gc
from glmcred.errors import diverted_warnings, pass_on, warn
from glmcred.findings import Finding, in_notation, most_money_first, setting


def test_a_finding_reads_as_its_places_its_problem_and_its_remedy():
    finding = Finding("'area' has 3 gaps.", "Fill them.").within("frequency").within("").within("theft")
    assert str(finding) == "theft: frequency: 'area' has 3 gaps. Fill them."


def test_findings_go_by_money_and_then_by_their_order():
    findings = [Finding("a"), Finding("b", money=10), Finding("c"), Finding("d", money=-50), Finding("e", money=0)]
    assert [finding.problem for finding in most_money_first(findings)] == ["d", "b", "e", "a", "c"]


def test_a_finding_repeats_only_one_of_the_same_or_a_more_exact_place():
    bare = Finding("Gaps.")
    theft = bare.within("theft")
    assert bare.repeats(theft)
    assert theft.repeats(theft)
    assert not theft.repeats(bare)
    assert not theft.repeats(bare.within("fire"))
    assert not Finding("Other gaps.").repeats(bare)


def test_a_listener_gets_the_record_and_may_pass_it_on():
    heard = []
    with diverted_warnings(heard.append), diverted_warnings(lambda finding: pass_on(finding.within("fold 1"))):
        warn("Gaps.", "Fill them.", kind="missing value", column="area", rows=3, money=12.5)
    assert heard == [Finding("Gaps.", "Fill them.", "missing value", "area", 3, 12.5, ("fold 1",))]
    with pytest.warns(gc.GlmcredWarning, match=r"^fold 1: Gaps\. Fill them\.$"):
        pass_on(heard[0])


def test_an_error_keeps_its_findings_through_a_pickle():
    error = gc.DataError.of([Finding("One.", kind="gap"), Finding("Two.")], "The file has faults:").within("a.csv")
    again = pickle.loads(pickle.dumps(error))
    assert type(again) is gc.DataError
    assert str(again) == "a.csv: The file has faults:\n- One.\n- Two."
    assert again.findings[0].kind == "gap"


def test_a_setting_is_named_in_the_users_notation():
    assert setting("cap=", spec="cap") == "cap="
    with in_notation("spec"):
        assert setting("cap=", spec="cap") == "cap"
    with in_notation("flags"):
        assert setting(spec="cap", flags="--cap") == "--cap"
        assert setting("cap=", spec="cap") == "cap="
