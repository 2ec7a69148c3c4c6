import re

import numpy as np
import pytest

from tests.cli.running import succeed, write
from tests.pricing.monitoring.books import SPEC, claims_of, policies_of


@pytest.mark.slow
def test_fit_prints_the_decision_and_the_tables_only_on_request_and_the_report_has_a_reviewers_checks(tmp_path):
    policies = policies_of(8000, 2025).assign(premium=700.0, colour=np.arange(8000) % 5)
    policies["sex"] = np.where((policies["age"] < 26) | (policies.index % 2 == 0), "m", "f")
    claims = claims_of(policies).assign(kind=lambda rows: np.resize(["a", "b", "c", "d"], len(rows)))
    spec = SPEC.replace("cap = 6_000", 'cover = "kind"').replace('["area", "age", "fuel"]', '["age", "sex"]')
    spec += 'terms.sex = { type = "factor", control = "mix" }\ncurrent.column = "premium"\n'
    spec += "".join(f'covers.{kind} = {{ claims = ["{kind}"] }}\n' for kind in "abcd")
    *command, verbose = write(tmp_path, spec, policies=policies, claims=claims)
    brief = succeed(*command)
    assert len((brief.out + brief.err).splitlines()) <= 24
    assert all(part in brief.out for part in ("indicated change in level", "report.html", "--verbose"))
    assert "Set aside" not in brief.out
    assert succeed(*command, verbose).line("Used", after="\nClaims  ")[0] == len(claims)

    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    left_out = report.partition('<section id="cover-1-left-out"')[2].partition("</table>")[0]
    assert re.findall(r"<tr><td>(\w+)</td>", left_out) == ["area", "colour"]
    control = report.partition("<h2>sex</h2>")[2].partition("</table>")[0]
    (of_women, of_men), *_ = re.findall(r'<td>age</td><td class="number">(\S+)%</td><td class="number">(\S+)%', control)
    assert float(of_women) < -2 < 2 < float(of_men)
