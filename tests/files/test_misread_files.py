"""Files that could be misread in silence, and clean ones that must raise no alarm."""

import zipfile
from fractions import Fraction

import numpy as np
import openpyxl
import pytest

import precise_ortho as po

from ..cases import ROOT

DATA = ROOT / "tests" / "data"
LOSSES = [1674.61, 1767.94, 1140.73, 740.42, 949.54, 1108.07, 1506.15, 1320.5, 962.42, 808.18]
CLAIMS = [f"{'ABCDEFGHIJ'[i]}7,{loss}" for i, loss in enumerate(LOSSES)]
TOTAL, FIRST, SECOND = (round(sum(part), 2) for part in (LOSSES, LOSSES[:4], LOSSES[4:]))


@pytest.fixture
def lines(tmp_path):
    def save(rows):
        (tmp_path / "a.csv").write_text("".join(f"{row}\n" for row in rows))
        return tmp_path / "a.csv"

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(rows, stored=b"<v></v>", kind=b""):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "draft.xlsx")
        with zipfile.ZipFile(tmp_path / "draft.xlsx") as draft, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as final:
            for part in draft.namelist():
                content = draft.read(part).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
                final.writestr(part, content.replace(b"<v></v>", stored).replace(b"><f>", kind + b"><f>"))
        return tmp_path / "a.xlsx"

    return save


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unlabelled-total", "row 14, column 2: '18189.51'.*total"),
        ("empty-loss-column", r"row 2, column 1: the column 'claim'.*column 2 \('loss'\)"),
        ("year-header", "row 1, column 1: '2024'.*--column 2024"),
        ("point-thousands", "row 2, column 1: '1.674'.*1674.*--decimal ,"),
    ],
)
def test_doubtful_cells_are_named(name, message):
    with pytest.warns(po.AccuracyWarning, match=message):
        po.read_sample(DATA / f"{name}.csv")


def test_the_offered_mends_work():
    assert po.read_sample(DATA / "year-header.csv", "2024")[0] == 1674.61
    assert list(po.read_sample(DATA / "point-thousands.csv", decimal=",")[2:4]) == [1140, 740]
    assert po.read_sample(DATA / "point-thousands.csv", decimal=".")[0] == 1.674


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["loss", *LOSSES, TOTAL], "row 12.*total"),
        (["loss", *LOSSES, 12000], "row 12.*total"),
        (["loss", *LOSSES, TOTAL, TOTAL / 10], "row 12.*total"),
        (["loss", round(TOTAL), *LOSSES], "row 2.*total"),
        (["claim,loss", "Total,99999", *CLAIMS], "row 2.*total"),
        (["claim,loss", *CLAIMS, f"Yhteensä,{TOTAL}"], "row 12.*total"),
        (["claim,loss", *CLAIMS, ",1197.86"], "row 12.*total"),
        (["claim,loss", *CLAIMS[:4], f"North total,{FIRST:.0f}", *CLAIMS[4:]], "row 6.*total"),
        (["loss", *LOSSES[:4], FIRST, *LOSSES[4:], SECOND, TOTAL], "row 6.*total.*row 13"),
        (["loss", round(FIRST), *LOSSES[:4], round(SECOND), *LOSSES[4:]], "row 2.*total.*row 7"),
        (["policy_id,loss", *(f"{7919 * i % 1000},{loss} EUR" for i, loss in enumerate(LOSSES, 1))], "identifiers"),
        (["when,what", *(f"2024031{3 * i % 7},fire" for i in range(9))], "dates"),
        (["year", 2020, 2021, 2021], "years"),
        (["2023/24", *LOSSES], "row 1.*header"),
        ([0, *LOSSES], "row 1.*header"),
        ([2024, 17, 45, 23, 8], "row 1.*header"),
        (["Losses of the year", 2024, *LOSSES], "row 2.*header"),
        (["740", "1,674", "949", "808", "1,108"], "row 2, column 2: '674'"),
        (["loss", "€12.500", "€950", "€3.250"], "means 12500"),
    ],
)
def test_other_doubtful_samples(lines, rows, message):
    with pytest.warns(po.AccuracyWarning, match=message):
        po.read_sample(lines(rows))


def test_two_points_prove_thousands(lines):
    assert list(po.read_sample(lines(["loss", "1.674", "1.234.567", "740"]))) == [1674, 1234567, 740]


@pytest.mark.parametrize("form", ["{:.0f}", "{:.2f}", "{:.3f}", "{:g}", "{}"])
def test_clean_samples_raise_no_alarm(lines, form):
    generator = np.random.default_rng(0)
    for size in (12, 40, 300):
        for mu in (2, 5, 9):
            cells = [form.format(value) for value in generator.lognormal(mu, 0.6, size)]
            for rows in (cells, sorted(cells, key=float), ["x,note", *(f"{cell}," for cell in cells)]):
                assert sorted(po.read_sample(lines(rows))) == sorted(map(float, cells))


def test_a_category_named_total_is_no_total(lines):
    kinds = ["total loss", "partial", "total loss", *["partial"] * 7]
    assert list(po.read_sample(lines(["kind,x", *(f"{kind},{x}" for kind, x in zip(kinds, LOSSES))]))) == LOSSES


def test_an_empty_column_beside_a_counter_is_named(lines):
    with pytest.raises(po.InputError, match="row 2, column 2: the column 'loss' has no values"):
        po.read_sample(lines(["claim,loss", *(f"{i}," for i in range(9))]))


def test_totals_around_a_matrix(lines):
    with pytest.raises(po.InputError, match="row 4 looks like a total"):
        po.read_matrix(lines([",a,b", "a,1,0.5", "b,0.5,2", "Total,1.5,2.5"]))
    with pytest.warns(po.AccuracyWarning, match="row 4 looks like a total"):
        po.read_matrix(lines([",a,b,Total", "a,1,0.5,1.5", "b,0.5,2,2.5", "Total,1.5,2.5,4"]))


def test_missing_values_can_be_skipped(lines):
    rows = ["claim,loss", "1,2.5", "2,", "3,NA", "4,7", "5,", "6,"]
    assert list(po.read_sample(lines(rows), skip_missing=True)) == [2.5, 7]


@pytest.mark.parametrize("stored", [b"<v></v>", b"<v>0</v>"])
@pytest.mark.parametrize(
    ("reader", "rows", "cell"),
    [
        (po.read_matrix, [[1, 0.5, "=A3"], [0.5, 1, "=B3"], ["=B1", "=B1", "=A1"]], "row 1, column 3"),
        (po.read_matrix, [["=1"]], "row 1, column 1"),
        (po.read_sample, [["loss"], [1.5], ["=A2*2"], [4]], "row 3, column 1"),
        (po.read_sample, [["loss"], ["=1"], ["=2"]], "row 2, column 1"),
    ],
)
def test_formulas_without_values_are_named(workbook, reader, rows, cell, stored):
    with pytest.raises(po.InputError, match=f"{cell}: the formula .* no stored value"):
        reader(workbook(rows, stored))


def test_formulas_that_do_no_harm(workbook):
    rows = [["loss"], [1.5], ["=A2*2"], [4]]
    assert list(po.read_sample(workbook(rows, b"<v>3</v>"))) == [1.5, 3, 4]
    assert list(po.read_sample(workbook(rows, kind=b' t="str"'))) == [1.5, 4]
    assert list(po.read_sample(workbook([["loss", "tax"], [1.5, "=A2/5"], [4, "=A3/5"]]), "loss")) == [1.5, 4]
    with pytest.warns(po.AccuracyWarning, match="row 4, column 1"):
        assert list(po.read_sample(workbook([["loss"], [1.5], [4], ["=SUM(A2:A3)"]]))) == [1.5, 4]


@pytest.mark.parametrize("decimal", [None, ","])
def test_stored_numbers_know_no_decimal_mark(workbook, decimal):
    path = workbook([[1.674, "0,5"], [0.5, 740]])
    assert po.read_matrix(path, decimal=decimal) == [[Fraction("1.674"), 0.5], [0.5, 740]]
    assert list(po.read_sample(workbook([[1.674], [740], [1e-7]]), decimal=decimal)) == [1.674, 740, 1e-7]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (['cov_file = ""'], "cov_file is empty"),
        (["{", '"var": 1 // logs', "}"], "line 2 has a comment"),
        (["/* a model */", '{"var": 1}'], "line 1 has a comment"),
        (["# a model", '{"var": 1}'], "line 1 has a comment"),
    ],
)
def test_model_messages_name_the_cause(lines, rows, message):
    with pytest.raises(po.InputError, match=message):
        po.read_model(lines(rows))


@pytest.mark.parametrize(
    "text", ["sigma = [20%, '30%'] # it's 5%\ncorr = -10%", '{"sigma": [20%, "30%"], "corr": -10%}']
)
def test_percentages_in_models(lines, text):
    assert po.read_model(lines([text])).var(20) == po.LognormalSum(sigma=[0.2, 0.3], corr=-0.1).var(20)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["loss", 1.674, 1.767, 1.14, 740, 949, 1.108, 1.506], "row 2.*means 1674"),
        (["claim,loss", *range(1000, 1020)], "holds identifiers"),
        ([2024, 1100, 980, 2003, 3100, 640, 1275, 1980, 410], "row 1.*looks like a header"),
    ],
)
def test_faults_with_fainter_signs(tmp_path, lines, message):
    (tmp_path / "a.csv").write_text("\n".join(map(str, lines)))
    with pytest.warns(po.AccuracyWarning, match=message):
        po.read_sample(tmp_path / "a.csv")
