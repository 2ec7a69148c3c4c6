"""What must hold of any spec, whichever features it combines. GLMCRED_SEEDS=0-200 tries that range of seeds."""

import os
from functools import cached_property

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.errors import diverted_warnings
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import price_of, with_price
from tests.rehearsal.drawing import AS_OF, FILTERS, Files, drawn_spec, last_years_spec, write_spec
from tests.rehearsal.insurer import premium_by_manual
from tests.tariff.systems import in_duckdb, in_sqlite

pytestmark = pytest.mark.slow

QUICK_SEEDS = [0, 1, 2]


def seeds():
    if "GLMCRED_SEEDS" not in os.environ:
        return QUICK_SEEDS
    first, last = os.environ["GLMCRED_SEEDS"].split("-")
    return range(int(first), int(last) + 1)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    files = Files(tmp_path_factory.mktemp("insurer"))
    for name, has_covers in {"whole": False, "covers": True}.items():
        with diverted_warnings():
            gc.run_spec(write_spec(files.folder / f"{name}.toml", last_years_spec(has_covers))).save(
                files.folder / name
            )
    return files


class Case:
    """A drawn spec and its run, with what the files hold for it, worked out in pandas."""

    def __init__(self, files, seed):
        self.files = files
        self.spec = drawn_spec(seed)
        self.section = self.spec["tariff"]
        self.path = write_spec(files.folder / f"{seed}.toml", self.spec)
        self.run = self._fit_within_reach()
        self.tariff = self.run.tariff
        self.rounding = self.section.get("round_rate", 0) / 2 + 1e-9

    def fit(self):
        with diverted_warnings():
            return gc.run_spec(self.path)

    def _fit_within_reach(self):
        """Where the limits keep the target out of reach, that is reported, and the case goes on without them."""
        try:
            return self.fit()
        except gc.ModelError as error:
            assert error.findings[0].kind == "total out of reach"
        assert [self.section.pop(name) for name in ("limit_change", "minimum") if name in self.section]
        write_spec(self.path, self.spec)
        return self.fit()

    def _kept(self, policies):
        where = self.spec["policies"].get("where")
        return policies[FILTERS[where](policies)] if where else policies

    @cached_property
    def earned(self):
        policies = self._kept(self.files.policies)
        days = (policies["end"].clip(upper=pd.Timestamp(AS_OF)) - policies["start"]).dt.days + 1
        return policies.assign(years=days / 365.25)[days > 0]

    @cached_property
    def claims(self):
        claims = self.files.claims.merge(self.earned[["policy_id", "year"]])
        return claims[(claims["reported"] <= str(AS_OF)) & (claims["amount"] > 0)]

    @cached_property
    def book(self):
        """The policies that totals are measured on."""
        if "policies" in self.spec.get("current", ()):
            return self._kept(self.files.in_force).assign(years=1.0)
        return self.earned

    @cached_property
    def rates(self):
        return self.rates_by(self.tariff)

    def rates_by(self, tariff):
        with diverted_warnings():
            return np.asarray(tariff.predict(self.book))

    @cached_property
    def covers(self):
        return {name: self.tariff.cover(name) for name in self.spec.get("covers", ())} or {"": self.tariff}

    @cached_property
    def products(self):
        """Each cover of the tariff. A spec without covers gets those of a prior that has some."""
        return {name: self.tariff.cover(name) for name in self.tariff.covers} or {"": self.tariff}

    @cached_property
    def bridge(self):
        return self.run.reconciliation["From covers to premium" if "covers" in self.spec else "From claims to premium"]

    @property
    def is_adjusted(self):
        """Whether anything but fees and limits moves the rates from the indicated ones."""
        fields = {*self.section, *(field for cover in self.spec.get("covers", {}).values() for field in cover)}
        return bool(fields & {"simplify", "override", "round", "rebalance", "change"}) or "cap" in self.section

    @property
    def indicated_before_fees(self):
        rates = self.run.indication["rate"]
        return sum(
            rate * (self.book["years"] * (self.book["has_damage"] if name == "damage" else 1)).sum()
            for name, rate in rates.items()
        )

    @property
    def fees(self):
        """The spec's own, and those that a prior brings."""
        prior = self.spec.get("pure_premium", {}).get("prior", "")
        expenses = self.spec.get("level", {}).get("expenses")
        fees = sum(self.section.get("fees", {}).values())
        if prior == "manual.csv":
            fees += 30
        if expenses:
            fees += expenses.get("fixed", 0) / 0.78
        elif "tariff." in prior:
            fees += 20 / 0.8
        return fees

    def current_rates(self, cover=""):
        """None where they are made up of the models' priors."""
        current = self.spec.get("current", {})
        column = f"{cover}_premium" if cover else "premium"
        file = current.get("file") or self.spec.get("pure_premium", {}).get("prior")
        if "column" in current:
            return self.book[column].to_numpy()
        if file == "manual.csv":
            # Only a spec with covers says who has the damage cover.
            book = self.book if "covers" in self.spec else self.book.assign(has_damage=True)
            return premium_by_manual(book)[column].to_numpy()
        if file is None:
            return None
        tariff = gc.load_tariff(self.files.folder / file)
        return self.rates_by(tariff.cover(cover) if cover else tariff)

    def change(self, new, current):
        years = self.book["years"] * (current > 0)
        return years @ new / (years @ current) - 1

    def relativities(self, cover, term):
        table = self.products[cover].relativities()
        return table[table["term"] == term].set_index("level")["relativity"]

    def is_reported(self, *words):
        return any(all(word in warning for word in words) for warning in self.run.warnings)


@pytest.fixture(scope="module", params=seeds())
def case(files, request):
    return Case(files, request.param)


def test_the_reconciliation_adds_up(case):
    tables = case.run.reconciliation
    for table in tables.values():
        if "Read" in table.index:
            reasons = table[table.index.str.startswith("- ")].sum()
            np.testing.assert_allclose(table.loc["Used"] + reasons, table.loc["Read"], rtol=1e-9, atol=1e-6)
    assert tables["Policies"]["years"]["Used"] == pytest.approx(case.earned["years"].sum())
    assert case.bridge["total"].iloc[-1] == pytest.approx(case.book["years"] @ case.rates)
    for name in case.covers:
        claims = case.claims[case.claims["cover"] == name] if name else case.claims
        bridge = tables[f"{name}: From claims to premium" if name else "From claims to premium"]
        assert bridge["total"]["Claims used"] == pytest.approx(claims["amount"].sum())


def test_the_indication_leads_to_the_rates(case):
    indication = case.run.indication
    np.testing.assert_allclose(indication.loc[:, "reported_cost":"book"].prod(axis=1), indication["indicated_cost"])
    if not case.is_adjusted:
        rates = case.rates_by(with_price(case.tariff, PriceRules()))
        assert case.book["years"] @ rates == pytest.approx(case.indicated_before_fees)


def test_each_margin_and_fee_is_charged_once(case):
    expenses = case.spec.get("level", {}).get("expenses")
    has_last_years = "tariff." in case.spec.get("pure_premium", {}).get("prior", "")
    margin = case.section.get("loadings", {}).get("reinsurance", 1.03 if has_last_years else 1)
    margin *= 1.05**3 if "trend" in case.section else 1
    if expenses:
        margin /= 1 - expenses["variable"] - expenses.get("profit", 0)
    elif has_last_years:
        margin /= 0.8
    for name in case.covers:
        own = case.spec.get("covers", {}).get(name, {}).get("loadings", {}).get("fund", 1)
        assert case.run.indication["margins"][name or "all"] == pytest.approx(margin * own)
    assert price_of(case.tariff).total_fee == pytest.approx(case.fees)


def test_the_limits_hold(case):
    minimum = case.section.get("minimum", 0)
    assert case.rates.min() >= minimum
    if "limit_change" in case.section:
        last = case.book["premium"].to_numpy()
        rates = case.rates[last > 0]
        last = last[last > 0]
        assert (rates >= 0.8 * last - case.rounding).all()
        assert (rates <= np.maximum(1.25 * last, max(minimum, 500)) + case.rounding).all()


def test_the_targets_are_met(case):
    # Rounded rates move in steps, of which one moves the total by less than this.
    tolerance = 2e-5 if "round_rate" in case.section else 1e-9
    if case.section.get("rebalance"):
        indicated = case.indicated_before_fees + case.fees * case.book["years"].sum()
        assert case.book["years"] @ case.rates == pytest.approx(indicated, rel=tolerance)
    current = case.current_rates()
    if "change" in case.section and current is not None:
        assert case.change(case.rates, current) == pytest.approx(0.04, abs=tolerance)
    if "change" in case.section and "covers" not in case.spec:
        assert case.run.indication["selected_change"]["all"] == pytest.approx(0.04, abs=tolerance)
    if "change" in case.spec.get("covers", {}).get("glass", ()):
        assert case.run.indication["selected_change"]["glass"] == pytest.approx(-0.05)
        if current is not None:
            assert case.change(case.rates_by(case.covers["glass"]), case.current_rates("glass")) == pytest.approx(-0.05)


def test_each_constraint_on_a_table_holds_or_is_reported(case):
    terms = case.spec["terms"]
    has_prior = "prior" in str(case.spec)
    for name in case.products:
        areas = case.relativities(name, "area")
        ages = case.relativities(name, "age")
        if "override" in case.section:
            assert areas["D"] == pytest.approx(1.5)
        if "override" in case.spec.get("covers", {}).get(name, ()):
            assert areas["A"] == pytest.approx(0.85)
        if "rebase" in case.section and "simplify" not in case.section:
            assert areas["C"] == pytest.approx(1)
        if "cap" in case.section:
            assert ages.between(0.9 - 1e-12, 1.4 + 1e-12).all()
        if "round" in case.section:
            np.testing.assert_allclose(pd.concat([areas, ages]).round(2), pd.concat([areas, ages]))
        if "fixed" in terms["area"] and not has_prior:
            assert areas.get("A") == pytest.approx(0.8) or case.is_reported("fixed", "'area'")
        if "monotone" in terms["age"]:
            assert (np.diff(ages) <= 1e-9).all() or case.is_reported("'age' is to be decreasing")
    if not has_prior:
        assert not {key for key, entry in terms.items() if entry.get("control")} & set(case.tariff.columns)


def test_memory_and_disk_agree(case, monkeypatch):
    monkeypatch.setattr("glmcred.pricing.portfolio.sources.MOST_VALUES", 0)
    monkeypatch.setattr("glmcred.pricing.portfolio.sources.MOST_OF_FOLDER", 0)
    monkeypatch.setattr("glmcred.pricing.portfolio.sources.PIECE_VALUES", 10_000)
    on_disk = case.fit()
    np.testing.assert_allclose(case.rates_by(on_disk.tariff), case.rates, rtol=1e-6)
    assert list(on_disk.reconciliation) == list(case.run.reconciliation)
    for heading, table in case.run.reconciliation.items():
        figures = table.columns.drop("change", errors="ignore")
        pd.testing.assert_frame_equal(on_disk.reconciliation[heading][figures], table[figures], rtol=1e-6)
    to_rate = slice("exposure", "rate")
    pd.testing.assert_frame_equal(on_disk.indication.loc[:, to_rate], case.run.indication.loc[:, to_rate], rtol=1e-5)


def test_every_export_gives_the_same_rates(case, tmp_path):
    with diverted_warnings():
        case.run.save(tmp_path)
        quotes = gc.read_table(tmp_path / "test_quotes.csv")
        for suffix in ("json", "csv", "xlsx"):
            loaded = gc.load_tariff(tmp_path / f"tariff.{suffix}")
            np.testing.assert_allclose(case.rates_by(loaded), case.rates, rtol=1e-12)
            np.testing.assert_allclose(loaded.predict(quotes), quotes["rate"], rtol=1e-12)
        policies = case.book[list(case.tariff.columns)].assign(id=np.arange(len(case.book)))
        policies = policies.assign(**{name: policies[name].dt.strftime("%Y-%m-%d") for name in ("born", "start")})
        for dialect, rate in {"duckdb": in_duckdb, "sqlite": in_sqlite}.items():
            case.tariff.save(tmp_path / "rates.sql", dialect=dialect)
            np.testing.assert_allclose(rate(tmp_path / "rates.sql", policies)["rate"], case.rates, rtol=1e-12)
