import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, KFold

import ratewright as rw
from ratewright.models.splits import Folds, Splits

POLICIES = pd.DataFrame({"policy": list("fbadcebfac") * 2})


@pytest.mark.parametrize(("splitter", "cluster"), [(KFold, None), (GroupKFold, "policy")])
def test_random_splits_are_scikit_learns(splitter, cluster):
    folds = Splits.of(POLICIES, 5, cluster, None, 3).fold
    theirs = splitter(5, shuffle=True, random_state=3).split(folds, groups=POLICIES.get(cluster))
    assert [list(np.flatnonzero(folds == at)) for at in range(5)] == [list(t) for _, t in theirs]


def test_a_few_clusters_fill_every_fold_and_stay_whole():
    folds = POLICIES.assign(fold=Folds(5).of_rows(20, POLICIES["policy"].to_numpy()))
    assert sorted(folds.drop_duplicates()["fold"]) == [0, 0, 1, 2, 3, 4]


def test_a_cluster_has_one_fold_on_every_worker():
    keys = np.arange(60)
    whole, part = (Folds()._of_partition(len(each), each) for each in (keys, keys[::-3]))
    assert list(whole[::-3]) == list(part)
    assert set(whole) == set(range(5))


@pytest.mark.parametrize(
    "periods",
    [
        [9, 10, 10.5],
        ["2023Q4", "2024Q1", "2024Q2"],
        ["AY 2023-9", "AY 2023-10", "AY 2024-1"],
        ["12/31/2022", "12/31/2023", "12/31/2024"],
        pd.to_datetime(["2023-12-01", "2024-01-01", "2024-02-01"]),
        pd.period_range("2023-11", periods=3, freq="M"),
        pd.Categorical(["Nov", "Dec", "Jan"], ["Nov", "Dec", "Jan"], ordered=True),
    ],
)
def test_periods_run_forward_in_time(periods):
    splits = Splits.of(pd.DataFrame({"when": periods})[::-1], None, None, "when", 0)
    assert list(splits.fold) == [2, 1, 0]
    assert list(splits.tested) == [1, 2]


@pytest.mark.parametrize(
    "periods", [["Q4 2023", "Q1 2024"], ["12/2023", "01/2024"], ["2024 Jan", "2024 Feb"]]
)
def test_text_that_might_train_on_the_future_is_refused(periods):
    with pytest.raises(rw.RatewrightError, match="order in time of 'when'"):
        Splits.of(pd.DataFrame({"when": periods}), None, None, "when", 0)
