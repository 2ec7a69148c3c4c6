"""Specs whose features are drawn in combination, for the files of a small simulated insurer."""

import datetime
import json

import numpy as np

from tests.rehearsal.insurer import COVERS, MANUAL, Insurer, premium_by_manual

AS_OF = datetime.date(2025, 12, 31)
FILTERS = {
    "year >= 2022": lambda policies: policies["year"] >= 2022,
    "age < 66": lambda policies: policies["age"] < 66,
}
"""Each `where`, and the same in pandas."""
DERIVED_AGE = "date_sub('year', born, start)"


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(str(key))} = {toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, datetime.date):
        return str(value)
    return json.dumps(value)


def write_spec(path, spec):
    path.write_text("".join(f"{section} = {toml(fields)}\n" for section, fields in spec.items()), encoding="utf-8")
    return path


class Files:
    """The insurer's files in a folder. `policies`, `claims` and `in_force` are their frames, with `age` too."""

    def __init__(self, folder):
        self.folder = folder
        insurer = Insurer(vehicles=900, fleets=25, seed=7)
        policies, claims = insurer.extract("2026-03-31")
        self.policies = self._with_premiums(policies.reset_index(drop=True))
        self.in_force = self._with_premiums(insurer.in_force(str(AS_OF)))
        # A few claims are withdrawn, and a few recovered.
        signs = np.select([claims.index % 97 == 0, claims.index % 89 == 0], [0, -0.5], 1)
        self.claims = claims.assign(amount=claims["amount"] * signs)
        self.policies.drop(columns="age").to_parquet(folder / "policies.parquet", row_group_size=500)
        self.in_force.drop(columns="age").to_parquet(folder / "in_force.parquet")
        self.claims.drop(columns="year").to_parquet(folder / "claims.parquet")
        (folder / "manual.csv").write_text(MANUAL, encoding="utf-8")

    @staticmethod
    def _with_premiums(policies):
        """Every tenth policy is new, and has none."""
        premiums = premium_by_manual(policies)
        premiums[policies.index % 10 == 0] = 0.0
        return policies.join(premiums).assign(value=8_000.0 + 500 * (policies.index % 37))


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def chance(self, probability):
        return self.rng.random() < probability

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def some_of(self, probability, **fields):
        return {name: value for name, value in fields.items() if self.chance(probability)}


def last_years_spec(has_covers):
    """Its outputs serve as priors and as the current tariff."""
    spec = _files({"as_of": datetime.date(2024, 12, 31)}, {"cap": 4_000}, has_covers)
    return spec | {
        "terms": {
            "area": {"type": "factor"},
            "age": {"type": "bands", "edges": [25, 35, 60]},
            "fuel": {"type": "factor"},
        },
        "frequency": {"terms": ["area", "age"]},
        "severity": {"terms": ["fuel"]},
        "level": {
            "effective": datetime.date(2025, 1, 1),
            "development": "chain_ladder",
            "trend": 0.05,
            "expenses": {"variable": 0.2, "fixed": 20},
        },
        "tariff": {"loadings": {"reinsurance": 1.03}, "minimum": 500},
    }


def _files(policies, claims, has_covers):
    spec = {
        "policies": {"file": "policies.parquet", "id": "policy_id", "start": "start", "end": "end"} | policies,
        "claims": {"file": "claims.parquet", "amount": "amount", "date": "accident", "reported": "reported"} | claims,
        "columns": {"age": DERIVED_AGE},
    }
    if has_covers:
        spec["claims"]["cover"] = "cover"
        spec["covers"] = {name: {"claims": [name]} for name in COVERS}
        spec["covers"]["damage"]["when"] = "has_damage"
    return spec


def drawn_spec(seed):
    """A valid spec, as a dictionary."""
    draw = Draw(seed)
    policies = {"as_of": AS_OF} | draw.some_of(0.3, where=draw.one_of(*FILTERS))
    claims = draw.some_of(0.5, cap=3_000) | draw.some_of(0.25, net_negative=True, nil="count", where="amount <> 0")
    spec = _files(policies, claims, has_covers=draw.chance(0.5))
    last_year = "covers" if "covers" in spec else "whole"
    spec["terms"] = _terms(draw)
    _add_models(draw, spec, last_year)
    _add_current(draw, spec, last_year)
    has_current = bool({"file", "column"} & set(spec.get("current", ()))) or "prior" in toml(spec)
    if draw.chance(0.7):
        spec["level"] = _level(draw, spec, has_current)
    spec["tariff"] = _adjustments(draw, spec, has_current)
    if "covers" in spec:
        _vary_covers(draw, spec, has_current)
    return spec


def _terms(draw):
    ages = {"type": "bands", "edges": [25, 35, 50, 60]}
    terms = {
        "area": {"type": "factor", "base": "B"} | draw.one_of({}, {"shrink": True}, {"fixed": {"A": 0.8}}),
        "age": draw.one_of(ages, ages | {"monotone": "decreasing"}, {"type": "smooth"}),
        "fuel": {"type": "factor", "base": "petrol"} | draw.one_of({}, {}, {"control": True}, {"control": "mix"}),
    }
    terms |= draw.some_of(0.3, year={"type": "factor", "base": 2024, "control": draw.one_of(True, "mix")})
    return terms | draw.some_of(0.25, fleet={"type": "random"}, value={"type": "linear", "log": True, "base": 15_000})


def _add_models(draw, spec, last_year):
    has_prior = draw.chance(0.5)
    if draw.chance(0.45):
        spec["pure_premium"] = {"terms": list(spec["terms"]), "power": 1.4}
        files = [f"{last_year}/tariff.json", f"{last_year}/tariff.xlsx", f"{last_year}/tariff.csv", "manual.csv"]
        if has_prior:
            spec["pure_premium"]["prior"] = draw.one_of(*files)
        return
    spec["frequency"] = {"terms": list(spec["terms"])}
    spec["severity"] = {"terms": list(draw.some_of(0.5, area=0, age=0, fuel=0))}
    if not has_prior:
        return
    for section in ("frequency", "severity"):
        for name, cover in spec.get("covers", {}).items():
            cover[section] = {"prior": f"covers/{name}.{section}.json"}
        if "covers" not in spec:
            spec[section]["prior"] = f"whole/{section}.json"


def _add_current(draw, spec, last_year):
    current = draw.one_of({}, {}, {"column": "premium"}, {"file": "manual.csv"}, {"file": f"{last_year}/tariff.json"})
    if "column" in current:
        for name, cover in spec.get("covers", {}).items():
            cover["current"] = f"{name}_premium"
    current |= draw.some_of(0.6, policies="in_force.parquet")
    if current:
        spec["current"] = current


def _level(draw, spec, has_current):
    given = {"counts": {2025: 1.25}, "amounts": {2024: 1.02, 2025: 1.35}}
    level = {"effective": datetime.date(2026, 4, 1)} | draw.some_of(
        0.7,
        development=draw.one_of("chain_ladder", given),
        trend=draw.one_of(0.05, "fitted", {"frequency": -0.01, "severity": "fitted"}),
        expenses=draw.one_of({"variable": 0.17, "profit": 0.05, "fixed": 25}, {"variable": 0.25}),
    )
    if "cap" in spec["claims"]:
        level |= draw.some_of(0.3, large_claims=1.1)
    if has_current and "expenses" in level:
        level |= draw.some_of(0.6, credibility=draw.one_of(True, 0.5, 0))
    return level


def _adjustments(draw, spec, has_current):
    section = draw.some_of(
        0.3,
        loadings={"reinsurance": 1.04},
        fees={"assistance": 12},
        rebase={"area": "C"},
        simplify=0.05,
        cap={"age": {"lower": 0.9, "upper": 1.4}},
        override={"area": {"D": 1.5}},
        round=2,
        limit_change={"column": "premium", "down": 0.2, "up": 0.25},
        minimum=900,
        round_rate=0.05,
    )
    if "trend" not in spec.get("level", ()):
        section |= draw.some_of(0.3, trend={"rate": 0.05, "years": 3})
    targets = [{}, {"rebalance": True}]
    if has_current:
        targets += [{"change": 0.04}] * 2
    return section | draw.one_of(*targets)


def _vary_covers(draw, spec, has_current):
    covers = spec["covers"]
    covers["liability"] |= draw.some_of(0.3, cap=5_000, loadings={"fund": 1.02})
    covers["damage"] |= draw.some_of(0.2, override={"area": {"A": 0.85}})
    if "trend" in spec.get("level", ()):
        covers["glass"] |= draw.some_of(0.3, level={"trend": {"severity": 0.08}})
    if has_current:
        covers["glass"] |= draw.some_of(0.3, change=-0.05)
