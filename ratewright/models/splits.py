"""Split rows for validation: into random folds that keep clusters whole, or by period."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.arguments import whole_number
from ratewright.data.columns import find_column, level_column, refuse_rows
from ratewright.errors import RatewrightError, counted, listed
from ratewright.features.products import Chunk, Rows
from ratewright.features.variables import Codes
from ratewright.models.engine.likelihoods import Likelihood
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.solver import Problem

_USUAL_FOLDS = 5
_DIGITS = re.compile(r"\d+")


def checked_seed(seed: Any) -> int:
    """Give a seed that both NumPy and scikit-learn take."""
    return whole_number(seed, "seed", at_least=0, below=2**32)


@dataclass(frozen=True)
class Folds:
    """Seeded random folds. A fit deals its own, which spares it loading scikit-learn."""

    count: int = _USUAL_FOLDS
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", whole_number(self.count, "folds", at_least=2))
        object.__setattr__(self, "seed", checked_seed(self.seed))

    def of_rows(self, rows: int, clusters: Any = None) -> Codes:
        """Give each row's fold. Rows with the same key in `clusters` share one."""
        units = np.arange(rows) if clusters is None else pd.factorize(clusters, sort=True)[0]
        if (size := int(units.max(initial=-1)) + 1) < self.count:
            few = counted(size, "row" if clusters is None else "cluster")
            raise RatewrightError(f"{few} cannot fill {self.count} folds. Ask for fewer.")
        return np.asarray(self._deal(size)[units])

    def _deal(self, units: int) -> Codes:
        return np.random.default_rng(self.seed).permutation(units) % self.count

    def _of_partition(self, rows: int, clusters: Any) -> Codes:
        """Deal by hashing, which gives a cluster the same fold on every worker."""
        keys = pd.util.hash_array(np.arange(rows) if clusters is None else clusters)
        salt = np.random.default_rng(self.seed).integers(2**63, dtype=np.uint64)
        return np.asarray(pd.util.hash_array(keys ^ salt) % self.count, dtype=np.intp)

    def split(self, problem: Problem) -> list[Problem]:
        """Give the problem on the rows of each fold."""
        deal = self._of_partition if problem.rows.chunks.remote else self.of_rows

        def cut(chunks: list[Chunk]) -> list[list[Chunk]]:
            ends = np.cumsum([0, *map(len, chunks)])
            keys = [chunk.outcome.cluster for chunk in chunks]
            clustered = bool(keys) and keys[0] is not None
            folds = deal(int(ends[-1]), np.concatenate(keys) if clustered else None)
            by_chunk = np.split(folds, ends[1:-1]) if chunks else []
            return [_marked(chunks, [own == at for own in by_chunk]) for at in range(self.count)]

        dealt = problem.rows.chunks.map(cut)
        if not np.sum(dealt.gather(lambda parts: [len(each) for each in parts]), axis=0).all():
            raise RatewrightError(
                f"The data has too few rows or clusters for {self.count} folds. Ask for fewer."
            )

        def of_fold(fold: int) -> Problem:
            chunks = dealt.map(lambda parts: parts[fold])
            return replace(problem, rows=replace(problem.rows, chunks=chunks))

        return [of_fold(fold) for fold in range(self.count)]


class _ScikitFolds(Folds):
    """The folds of a shuffled ``KFold`` or ``GroupKFold``, which users can make again."""

    def _deal(self, units: int) -> Codes:
        from sklearn.model_selection import KFold

        folds = np.empty(units, dtype=np.intp)
        splitter = KFold(self.count, shuffle=True, random_state=self.seed)
        for fold, (_, held_out) in enumerate(splitter.split(folds)):
            folds[held_out] = fold
        return folds


@dataclass(frozen=True, eq=False)
class Splits:
    """The fold and the cluster of each row of a table, and the name of each fold that is tested.

    Without a `seed` the folds are periods, and each trains on those before it.
    """

    scheme: str
    fold: Codes
    tested: Mapping[int, str]
    cluster: Codes
    seed: int | None

    @classmethod
    def of(
        cls, frame: pd.DataFrame, folds: Any, cluster: str | None, period: str | None, seed: Any
    ) -> "Splits":
        """Split a table at random, or forward in time if `period` names a column."""
        clusters = None
        if cluster is not None:
            clusters = pd.factorize(find_column(frame, cluster), sort=True)[0]
            problem = f"Column '{cluster}' is blank"
            refuse_rows(frame.index, clusters < 0, problem, "Fill in or remove them.")
        units = np.arange(len(frame)) if clusters is None else clusters
        if period is None:
            random = _ScikitFolds(_USUAL_FOLDS if folds is None else folds, seed)
            scheme = f"{random.count} random folds by {cluster or 'row'}"
            tested = {at: str(at + 1) for at in range(random.count)}
            return cls(scheme, random.of_rows(len(frame), clusters), tested, units, random.seed)
        folds = None if folds is None else whole_number(folds, "folds", at_least=1)
        periods = periods_of(frame, period)
        labels = list(periods.cat.categories)
        if len(labels) <= (folds or 1):
            raise RatewrightError(
                f"'{period}' has {counted(len(labels), 'period')}, and the first is only trained "
                "on. Ask for fewer folds, or leave out period=."
            )
        if not _sorts_by_time(find_column(frame, period), labels):
            raise RatewrightError(
                f"The order in time of '{period}' ({listed(labels)}) is not clear. Give dates, "
                "put the year first as in 2024Q1, or use pd.Categorical(..., ordered=True)."
            )
        tested = dict(list(enumerate(labels))[1:][-(folds or _USUAL_FOLDS) :])
        scheme = f"each {period} from the earlier ones"
        return cls(scheme, periods.cat.codes.to_numpy(), tested, units, None)

    @property
    def by_time(self) -> bool:
        """Whether the folds are periods."""
        return self.seed is None

    def training(self, fold: int) -> Any:
        """Mark the rows that the model of a fold is trained on."""
        return self.fold < fold if self.by_time else self.fold != fold


def periods_of(frame: pd.DataFrame, name: str, most: int = 120) -> pd.Series:
    """Read a column of periods, in natural order or that of an ordered categorical."""
    if (count := find_column(frame, name).nunique()) > most:
        raise RatewrightError(
            f"'{name}' has {count:,} different values, and the limit is {most}. Give a column of "
            "years or quarters as period=."
        )
    return level_column(frame, name)


def _sorts_by_time(column: pd.Series, labels: Sequence[str]) -> bool:
    """Tell whether natural order is that of time, as it is not for ``Q4 2023`` and ``Q1 2024``."""
    if column.dtype.kind == "M" or getattr(column.dtype, "ordered", False):
        return True
    if pd.to_numeric(pd.Series(labels), errors="coerce").notna().all():
        return True
    if len({_DIGITS.sub("0", label) for label in labels}) > 1:
        return False
    places = list(zip(*map(_DIGITS.findall, labels), strict=True))
    year_first = all(len(number) == 4 for number in places[0])
    return year_first or sum(len(set(numbers)) > 1 for numbers in places) == 1


def _marked(chunks: Sequence[Chunk], marks: Sequence[Any]) -> list[Chunk]:
    """Keep the marked rows of each chunk, and the chunks that have any."""
    return [
        Chunk(
            tuple(codes[rows] for codes in chunk.codes),
            chunk.dense.take(rows, axis=1),
            chunk.outcome.rows(rows),
        )
        for chunk, rows in zip(chunks, map(np.flatnonzero, marks), strict=True)
        if len(rows)
    ]


def part_of(sample: Sample, chosen: Any, likelihood: Likelihood) -> Sample:
    """Give some rows of a sample that kept positions; `chosen` marks rows of the caller's table."""

    def cut(chunks: list[Chunk]) -> list[Chunk]:
        return _marked(chunks, [chosen[chunk.outcome.position] for chunk in chunks])

    def count(part: Rows) -> list[Any]:
        outcome, size = part.outcome, len(part.chunk)
        pulls = [size if marks is None else marks.sum() for marks in likelihood.pulls(outcome)]
        return [size, outcome.weights().sum(), *pulls]

    rows = replace(sample.rows, chunks=sample.rows.chunks.map(cut))
    size, weight, ups, downs = rows.sum(count) or (0, 0.0, 0, 0)
    # The whole sample's mean and spread remain: they only set a start and a scale.
    survey = replace(sample.survey, rows=size, weight=weight, pulls=(ups, downs))
    return replace(sample, rows=rows, survey=survey)
