"""Typed manuals as people really have them. The expected rates are worked out by hand from the same figures."""

import openpyxl
import pandas as pd
import pytest

import glmcred as gc
from tests.cli.running import succeed

BASE = "Base rate,100\n\n"
AREA = BASE + "area,Relativity\nA,1\nB,1.2\n"
AREAS = {"area": ["A", "B"]}


def saved(folder, text, name="manual.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def workbook(folder, rows, formats=(), hidden="", **sheets):
    book = openpyxl.Workbook()
    for sheet, own in [(book.active, rows), *((book.create_sheet(name), own) for name, own in sheets.items())]:
        for row in own:
            sheet.append(row)
    for address, shown_as in dict(formats).items():
        book.active[address].number_format = shown_as
    for column in hidden:
        book.active.column_dimensions[column].hidden = True
    book.save(folder / "manual.xlsx")
    return folder / "manual.xlsx"


def rates(path, policies):
    return gc.load_tariff(path).predict(pd.DataFrame(policies)).tolist()


RIGHT = {
    "millions": (BASE + "x,Relativity\n<1M,1\n1M to <5M,1.2\n5M+,2\n", {"x": [25e4, 25e5, 9e6]}, [100, 120, 200]),
    "mixed units": (
        BASE + "x,Relativity\nunder 500k,1\n500k to <1.5m,1.2\n1.5m to <1bn,2\n1 billion+,3\n",
        {"x": [499_999, 5e5, 15e5, 1e9]},
        [100, 120, 200, 300],
    ),
    "one unit for both ends": (BASE + "limit,Relativity\n<0.5m,1\n0.5-<2m,2\n2m+,3\n", {"limit": [9, 1e6]}, [100, 200]),
    "metres": (BASE + "boat_length,Relativity\n<5m,1\n5m+,2\n", {"boat_length": [4, 6]}, [100, 200]),
    "starts with units": (BASE + "x from,Relativity\n0,1\n100k,2\n1M,3\n", {"x": [9e4, 1e5, 2e6]}, [100, 200, 300]),
    "none is 0": (BASE + "n,Relativity\nNone,0.8\n1-2,1.3\n3+,2\n", {"n": [0, 1, 3, None]}, [80, 130, 200, 80]),
    "none and unknown": (BASE + "n,Relativity\nNone,0.8\n1+,2\nUnknown,3\n", {"n": [0, 1, None]}, [80, 200, 300]),
    "none among counts": (BASE + "n,Relativity\nNone,0.8\n1,1\nall others,2\n", {"n": [0, 1, 5]}, [80, 100, 200]),
    "discount": (BASE + "n,Discount\n0,0%\n1,30%\n", {"n": [0, 1]}, [100, 70]),
    "discount without 0": (BASE + "n,Rate (discount)\n1,10%\n2,30%\n", {"n": [1, 2]}, [90, 70]),
    "discount as shares": (BASE + "n,Discount\n0,0\n1,0.3\n", {"n": [0, 1]}, [100, 70]),
    "discount with its unit": (BASE + "n,Discount (%)\n0,0\n1,30\n", {"n": [0, 1]}, [100, 70]),
    "discount by its title": (BASE + "No-claims discount\nn,Rate\n0,0%\n1,30%\n", {"n": [0, 1]}, [100, 70]),
    "discount by its factor": (
        "Factor,Level,Relativity\nBase rate,,100\nno_claims_discount,0,0%\nno_claims_discount,1,20%\n",
        {"no_claims_discount": [0, 1]},
        [100, 80],
    ),
    "what a discount leaves": (BASE + "ncd,Relativity\n0,100%\n1,70%\n", {"ncd": [0, 1]}, [100, 70]),
    "discount factor": (BASE + "n,Discount factor\n1,0.9\n2,0.7\n", {"n": [1, 2]}, [90, 70]),
    "surcharge": (BASE + "n,Surcharge\n1,10%\n2,150%\n", {"n": [1, 2]}, [110, 250]),
    "times": (BASE + "area,Relativity\nA,x1.0\nB,1.5x\n", AREAS, [100, 150]),
    "loading below a list": (AREA + "Expense loading,x 1.25\n", AREAS, [125, 150]),
    "fee and minimum below a list": (AREA + "Policy fee,£25 per policy\nMinimum premium,130\n", AREAS, [130, 145]),
    "tax": (AREA + "\nInsurance tax,1.12\n", AREAS, [112, 134.4]),
    "tax in per cent": (AREA + "IPT,12%\n", AREAS, [112, 134.4]),
    "coffee is no fee": (BASE + "crop,Relativity\ntea,1\ncoffee,2\n", {"crop": ["coffee"]}, [200]),
    "a second title": (AREA + "\nfuel\npetrol,1\ndiesel,1.3\n", {**AREAS, "fuel": ["petrol", "diesel"]}, [100, 156]),
    "groups of levels": (BASE + "Area,Relativity\n\nNorth\nA,1\nC,3\n\nSouth\nB,2\n", {"Area": ["B"]}, [200]),
    "own name": (BASE + "area,area_factor\nA,1.4\nB,1\n", AREAS, [140, 100]),
    "one version": (BASE + "area,Proposed\nA,1.4\nB,1\n", AREAS, [140, 100]),
    "whole numbers not picked": (BASE + "area,#Current,Proposed\nA,2,1.4\nB,1,1\n", AREAS, [140, 100]),
    "a version picked": (BASE + "area,#Current,Proposed\nA,1.1,1.4\nB,1,1\n", AREAS, [140, 100]),
    "a whole name": (
        BASE + "min_driver_age,Relativity\n18-24,1.8\n25+,1\n",
        {"driver_age": [50, 50], "min_driver_age": [19, 50]},
        [180, 100],
    ),
    "to in a name": (BASE + "loan_to_value,Relativity\n<80,1\n80+,1.5\n", {"loan_to_value": [50, 90]}, [100, 150]),
    "start in a name": (BASE + "start_month,Relativity\n1,1\n2,1.5\n", {"start_month": [1, 2]}, [100, 150]),
    "van in a name": (BASE + "van_type,Relativity\npanel,1\nbox,1.5\n", {"van_type": ["box"]}, [150]),
    "two ends": (BASE + "min_age,max_age,Relativity\n18,24,2\n25,99,1\n", {"age": [24, 25]}, [200, 100]),
    "interpolated": (BASE + "sum (interpolated),Relativity\n1M,3\n200k,1\n", {"sum": [2e5, 4e5]}, [100, 150]),
    "interpolated by its title": (BASE + "Interpolate\nx,Relativity\n0,1\n10,2\n", {"x": [2.5]}, [125]),
    "three factors": (
        BASE + "a,b,c,Relativity\nx,p,<5,1\n,,5+,2\n,q,<5,3\n,,5+,4\ny,p,<5,5\n,,5+,6\n,q,<5,7\n,,5+,8\n",
        {"a": ["x", "y"], "b": ["q", "p"], "c": [1, 9]},
        [300, 600],
    ),
    "premiums": ("area,Base rate\nA,300\nB,250\n", AREAS, [300, 250]),
    "premiums across": ("area,A,B\nBase rate,300,250\n", AREAS, [300, 250]),
    "covers": (
        "Factor,Level,Rate (liability),Rate (theft)\nBase rate,,250,40\narea,A,1,1\narea,B,1.2,2\n"
        "alarm,yes,-,0.5\nalarm,no,-,1\nExpense loading,,1.1,1\nPolicy fee,,10,\n",
        {**AREAS, "alarm": ["yes", "no"]},
        [275 + 20 + 10, 330 + 80 + 10],
    ),
    "covers and their total": (
        ",Liability,Theft,Total\nBase rate,300,80,380\n\narea,Liability,Theft\nA,1,1\nB,1.2,2\n",
        AREAS,
        [380, 520],
    ),
    "covers downwards": (
        "Cover,Base rate\nLiability,300\nTheft,80\n\narea,theft_factor,liability_factor\nA,1,1\nB,2,1.2\n",
        AREAS,
        [380, 520],
    ),
    "covers across": (
        "Cover,Base rate\nLiability,300\nTheft,80\n\narea,A,B\nLiability,1,1.2\nTheft,1,2\n",
        AREAS,
        [380, 520],
    ),
    "a column of covers": (
        "Cover,Factor,Level,Relativity\nLiability,Base rate,,300\n,area,A,1\n,area,B,1.2\nTheft,Base rate,,80\n"
        ",area,A,1\n,area,B,2\nAll,use,private,0.5\n",
        {**AREAS, "use": ["private"] * 2},
        [190, 260],
    ),
    "a table for all covers, and one by its title": (
        "Factor,Liability,Theft\nBase rate,300,80\n\narea,Relativity\nA,1\nB,2\n\nTheft: alarm\nLevel,Relativity\n"
        "yes,0.5\nno,1\n",
        {**AREAS, "alarm": ["yes", "no"]},
        [340, 760],
    ),
    "a factor called cover": (BASE + "Cover,Relativity\nMinimum,1\nPremium,2\n", {"Cover": ["Premium"]}, [200]),
    "titles without amounts": ("Motor tariff 2025, version 2.1\nFrom 01.04.2025\n" + AREA, AREAS, [100, 120]),
}


@pytest.mark.parametrize("case", RIGHT)
def test_a_manual_gives_its_rates_without_a_warning(tmp_path, case):
    text, policies, expected = RIGHT[case]
    assert rates(saved(tmp_path, text), policies) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "area,Current,Proposed\nA,1.1,1.4\nB,1,1\n", "cell C3: .* several columns .* put # before"),
        ("Factor,Level,Current,Proposed\nBase rate,,90,100\narea,A,1,1\narea,B,1.1,1.2\n", "cell D1: .* several"),
        (BASE + "zone,bi_factor,pd_factor\n1,1.4,1.3\n2,1.5,1.45\n", "cell C3: .* give each a base rate"),
        ("Factor,Level,Frequency,Severity\nBase rate,,0.1,900\narea,A,1,1\n", "cell D1: .* give their product"),
        (",Fire,Theft\nBase rate,9,8\n\narea,Fire,Thieft\nA,1,1\nB,2,3\n", "cell C4: 'Thieft' .* has no base rate"),
        ("Factor,Level,Fire,Theft\nBase rate,,9,8\narea,A,1,1\nPolicy fee,,5,5\n", "cell D4: .* several covers"),
        ("Factor,Level,Fire,Theft\nBase rate,,9,8\narea,A,1,1\narea,B,2,\n", "cell D4: the relativity is empty"),
        (BASE + "n,Discount\n1,0.9\n2,0.7\n", "cell B4: '0.9' may be what is taken off .* what is left"),
        (BASE + "area,Relativity\nA,+0.2\nB,1\n", "cell B4: .* may be a change or an amount"),
        (BASE + "area,Relativity\nA,#REF!\nB,#REF!\n", "cell B4: the relativity is the error #REF!"),
        (BASE + "area,Relativity\n#N/A,1\nB,2\n", "cell A4: the level is the error #N/A"),
        ("Policy fee,25 or 5%\n" + AREA, "cell B1: 'Policy fee' is '25 or 5%'"),
        ("Expense loading,25%\n" + AREA, "cell B1: .* 1.25, and a quarter of the premium is 1.3333"),
        (
            "Factor,Level,Operation,Value\nBase rate,,amount,100\narea,A,multiply,1\ntow,full,add,30\n",
            "cell C4: the row is marked 'add'",
        ),
    ],
)
def test_a_reading_in_doubt_is_an_error_that_names_its_cell(tmp_path, text, message):
    with pytest.raises(gc.DataError, match=message):
        gc.load_tariff(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "area,Relativity,Previous\nA,1,1\nB,1.2,1.1\n", "cell C4, C5: the figures under 'Previous'"),
        (BASE + "area,Class,Selected factor\nA,1,1\nB,4,1.2\n", "rates by 'area' alone|under 'Class' enter no"),
        (AREA + "\nAdd 10% for a second driver\n", "cell A7: the figure in 'Add 10%"),
        (AREA + "Commission,1.15\n", "cell A6, B6: 'Commission' is read as a level of 'area'"),
        (AREA + "\nWinter,1.15\n", "cell A7, B7: 'Winter' is read as a level of 'area'"),
        (AREA + "\nfuel,Relativity\ndiesel,to come\n", "cell B7, B8: the table .* holds no figure"),
        ("Policy fee,to come\n" + AREA, "cell B1: 'Policy fee' has no figure"),
        ("Levy,#REF!\n" + AREA, "cell B1: #REF! stands in place of a figure"),
        (BASE + "area,Relativity\nA,0%\nB,20%\n", "cell B5: '20%' has no sign"),
    ],
)
def test_what_enters_no_rate_is_named(tmp_path, text, message):
    with pytest.warns(gc.GlmcredWarning, match=message):
        assert rates(saved(tmp_path, text), AREAS) == pytest.approx([100, 120])


@pytest.mark.parametrize(
    ("figures", "shown_as"),
    [((0.05, 0.2), "+0%;-0%"), ((1.05, 1.2), "0.0%"), ((5, 20), '+0"%"'), ((1.05, 1.2), "0.00")],
)
def test_a_workbooks_cells_mean_what_they_show(tmp_path, figures, shown_as):
    rows = [["Base rate", 200], [], ["area", "Relativity"], ["A", figures[0]], ["B", figures[1]]]
    assert rates(workbook(tmp_path, rows, {"B4": shown_as, "B5": shown_as}), AREAS) == pytest.approx([210, 240])


def test_a_level_that_shows_as_a_per_cent_stays_its_number(tmp_path):
    rows = [["Base rate", 200], [], ["share", "Relativity"], [0.1, 1], [0.2, 2]]
    assert rates(workbook(tmp_path, rows, {"A4": "0%", "A5": "0%"}), {"share": [0.1, 0.2]}) == [200, 400]


def test_a_workbooks_faults_name_their_cell(tmp_path):
    area = [["area", "Relativity"], ["A", 1], ["B", 1.5]]
    with pytest.raises(gc.DataError, match="cell B2: 'Broker fee' is 15%"):
        gc.load_tariff(workbook(tmp_path, [["Base rate", 200], ["Broker fee", 0.15], [], *area], {"B2": "0%"}))
    with pytest.raises(gc.DataError, match="cell B2: the Policy fee is a formula without its result"):
        gc.load_tariff(workbook(tmp_path, [["Base rate", 200], ["Policy fee", "=10+15"], [], *area]))
    for figure, fault in [("#REF!", "the error #REF!"), ("=Sheet!B5", "a formula")]:
        fuel = [["fuel", "Relativity"], ["diesel", figure], ["petrol", figure]]
        with pytest.raises(gc.DataError, match=f"sheet 'Fuel' .* cell B2: the relativity is {fault}"):
            gc.load_tariff(workbook(tmp_path, [["Base rate", 200], [], *area], Fuel=fuel))


@pytest.mark.parametrize("headings", [("Current", "Proposed"), ("Relativity", "Factor"), ("Relativity", "Relativity")])
def test_a_hidden_column_gives_way_to_the_one_in_view(tmp_path, headings):
    rows = [["Factor", "Level", *headings], ["Base rate", None, 90, 100], ["area", "A", 1, 1], ["area", "B", 1.1, 1.2]]
    tariff = gc.load_tariff(workbook(tmp_path, rows, hidden="C"))
    assert tariff.predict(pd.DataFrame(AREAS)).tolist() == pytest.approx([100, 120])
    assert f"the column '{headings[0]}' enters no rate" in str(tariff.summary())


@pytest.fixture
def folder(tmp_path):
    manual = tmp_path / "manual"
    manual.mkdir()
    saved(manual, "Factor,Liability,Theft\nBase rate,300,80\n", "base.csv")
    saved(manual, "area,Liability,Theft\nA,1,1\nB,1.2,2\n", "area.csv")
    saved(manual, "Level;Relativity\n<25;1,5\n25+;1\n", "age.csv")
    saved(manual, "What these tables are", "README.md")
    return manual


def test_a_folder_holds_a_file_for_each_factor(folder, tmp_path):
    policies = pd.DataFrame({**AREAS, "age": [20, 40]})
    tariff = gc.load_tariff(folder)
    assert tariff.predict(policies).tolist() == pytest.approx([570, 520])
    assert tariff.cover("Theft").predict(policies).tolist() == pytest.approx([120, 160])
    policies.to_csv(tmp_path / "policies.csv", index=False)
    succeed("rate", folder, tmp_path / "policies.csv", "--out", tmp_path / "rated.csv")
    assert pd.read_csv(tmp_path / "rated.csv")["rate"].tolist() == pytest.approx([570, 520])


def test_a_folder_is_a_prior_and_the_current_tariff(folder, tmp_path):
    policies = pd.DataFrame({"area": ["A", "B"] * 20, "age": 40, "amount": [318, 472, 518, 672] * 10})
    spec = 'policies.amount = "amount"\ncurrent.file = "manual"\n'
    spec += '[pure_premium]\npower = 1.5\nterms = []\nprior = "manual"\n'
    run = gc.run_spec(saved(tmp_path, spec, "spec.toml"), policies)
    assert run.tariff.predict(policies[:2]).tolist() == pytest.approx([418, 572])


def test_a_file_of_a_folder_that_is_not_read_is_named(folder):
    saved(folder, "", "fuel.xls")
    with pytest.warns(gc.GlmcredWarning, match=r"'fuel\.xls' was not read"):
        gc.load_tariff(folder)
    (folder / "fuel.xls").unlink()
    saved(folder, "fuel,Factr\ndiesel,1.1\npetrol,1\n", "fuel.csv")
    with pytest.raises(gc.DataError, match=r"'fuel\.csv', cell B2: the number 1\.1 belongs to no table"):
        gc.load_tariff(folder)
