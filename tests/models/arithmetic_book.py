"""A small simulated table made by arithmetic alone, so that R's stored results stay its own."""

import numpy as np
import pandas as pd
from scipy import stats

import ratewright as rw


def arithmetic_book(rows=150):
    def spread(prime):
        return (np.arange(1, rows + 1) ** 2 * np.sqrt(prime)) % 1

    a, b, c = ((spread(prime) * size).astype(int) for prime, size in ((2, 3), (3, 3), (5, 2)))
    x = (4 * spread(7) + a).round(2)
    data = pd.DataFrame({"a": np.array(list("PQR"))[a], "b": np.array(list("uvw"))[b]})
    data = data.assign(c=np.array(["m", "n"])[c], x=x, e=(0.5 + 2 * spread(11)).round(2))
    mean = np.exp(0.3 * a - 0.2 * b + 0.1 * x)
    amount = (100 * mean * stats.gamma.ppf(spread(17), 3) / 3).round(2)
    claims = stats.nbinom.ppf(spread(13), 3, 3 / (3 + mean * data["e"]))
    return data.assign(
        w=1 + (3 * spread(19)).astype(int),
        claims=claims,
        amount=amount,
        loss=(amount * claims).round(2),
        event=(spread(23) < mean / 4).astype(int),
        paid=amount.clip(60, 250),
        same=np.where(a == 2, "yes", "no"),
        year=2020 + (3 * spread(29)).astype(int),
    )


#: Each model, with R's call for it on `arithmetic_book()`.
MODELS = {
    "poisson": (
        rw.GLM("claims ~ a * b + c + x", exposure="e"),
        "glm(claims ~ a * b + c + x + offset(log(e)), poisson, d)",
    ),
    "quasipoisson": (
        rw.GLM("claims ~ a + b + x", "quasipoisson", offset="log(e)"),
        "glm(claims ~ a + b + x + offset(log(e)), quasipoisson, d)",
    ),
    "negative_binomial": (
        rw.GLM("claims ~ a + b + x", "negative_binomial", exposure="e"),
        "glm.nb(claims ~ a + b + x + offset(log(e)), d)",
    ),
    "gamma": (
        rw.GLM("amount ~ a + b + x", "gamma", weights="w"),
        "glm(amount ~ a + b + x, Gamma('log'), d, w)",
    ),
    "inverse_gaussian": (
        rw.GLM("amount ~ a + x", "inverse_gaussian"),
        "glm(amount ~ a + x, inverse.gaussian('log'), d)",
    ),
    "gaussian": (
        rw.GLM("amount ~ a + b + x", "gaussian", weights="w"),
        "glm(amount ~ a + b + x, gaussian, d, w)",
    ),
    "probit": (
        rw.Logistic("event ~ a + b + x", link="probit"),
        "glm(event ~ a + b + x, binomial('probit'), d)",
    ),
    "aliased": (
        rw.GLM("claims ~ a + same + x", exposure="e"),
        "glm(claims ~ a + same + x + offset(log(e)), poisson, d)",
    ),
    "no main effects": (
        rw.GLM("claims ~ a:b + a:c", exposure="e"),
        "glm(claims ~ a:b + a:c + offset(log(e)), poisson, d)",
    ),
    "tobit": (
        rw.Tobit("paid ~ a + b + x", left=60, right=250),
        "survreg(Surv(ifelse(paid <= 60, NA, paid), ifelse(paid >= 250, NA, paid), "
        "type = 'interval2') ~ a + b + x, d, dist = 'gaussian')",
    ),
}
