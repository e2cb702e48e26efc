"""What the formula layer assumes of patsy and pandas. A failure here names the one that moved."""

import numpy as np
import pandas as pd
import patsy
from patsy.parse_formula import parse_formula

import ratewright as rw
from tests.books import small_book


def test_patsys_private_parse_tree_is_as_the_formula_reader_expects():
    text = "log(paid) ~ (a + log( b ))**2 - 1"
    tree = parse_formula(text)
    assert (tree.type, len(tree.args), tree.token.origin.start) == ("~", 2, text.index("~"))
    power, one = tree.args[1].args
    added, order = power.args
    assert [it.type for it in (power, one, added, order)] == ["**", "ONE", "+", "NUMBER"]
    assert order.token.extra == "2"
    leaf = added.args[1]
    assert (leaf.type, list(leaf.args)) == ("PYTHON_EXPR", [])
    assert patsy.EvalFactor(leaf.token.extra).code == "log(b)"
    assert len(parse_formula("~ a").args) == len(parse_formula("a").args) == 1


def test_patsy_reads_a_formula_without_running_it():
    (term,) = patsy.ModelDesc.from_formula("~ 0 + I(1 / 0)").rhs_termlist
    assert term.factors[0].code == "I(1 / 0)"


def test_two_stand_in_levels_give_the_contrasts_that_patsy_chooses_on_real_data():
    book = small_book()
    for terms in ("zone:use", "0 + zone + use", "zone + zone:use", "zone:age + use:zone:age"):
        fit = rw.GLM(f"amount ~ {terms}", "gaussian", base="first").fit(book)
        assert list(fit.coefficients.index) == patsy.dmatrix(terms, book).design_info.column_names


def test_setting_a_column_of_a_shallow_copy_spares_the_callers_table():
    book = small_book().assign(grade=lambda d: d.index % 3)
    before = book.copy(deep=True)
    model = rw.GLM("claims ~ C(grade) + I(grade * age)")
    model.fit(book).marginal_effects(book)
    rw.as_estimator(model).fit(book, book.claims + 1, sample_weight=book.years)
    pd.testing.assert_frame_equal(book, before)


def test_columns_are_only_read_and_no_prediction_is_a_view_of_one():
    columns = {"y": [1.0, 2, 4, 3], "x": [0.0, 1, 2, 4], "w": [1.0, 2, 1, 2], "cap": [4.0] * 4}
    arrays = {name: np.array(values) for name, values in columns.items()}
    for values in arrays.values():
        values.flags.writeable = False  # as pandas 3 and Arrow hand them out
    table = pd.DataFrame(arrays, copy=False)
    for model in (rw.GLM("y ~ x", exposure="w", offset="x"), rw.Tobit("y ~ x", right="cap")):
        predicted = model.fit(table).predict(table, "link").to_numpy()
        assert not any(np.shares_memory(predicted, values) for values in arrays.values())
