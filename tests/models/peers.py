"""scikit-learn's logistic regression, whose penalty each release spells its own way."""

from sklearn.linear_model import LogisticRegression


def logistic_regression(strength, lasso=False, **options):
    """`strength` multiplies the penalty against the summed loss."""
    known = LogisticRegression().get_params()
    options |= {"alpha": strength} if "alpha" in known else {"C": 1 / strength}  # alpha from 1.10
    if lasso:
        options |= {"penalty": "l1"} if known.get("penalty") == "l2" else {"l1_ratio": 1}  # 1.8
    return LogisticRegression(**options)
