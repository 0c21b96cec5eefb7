"""From a data matrix and a design to findings: `scan`, and the steps that the selectors share."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.layout import Layout, read_positions
from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import Matrix, groups_of, read_matrix
from skmtest._core.names import column_names, match_columns
from skmtest._core.options import generator, validate_choice, validate_flag, validate_probability
from skmtest._core.result import Result
from skmtest._core.runtime import warn
from skmtest._core.tests import Tests
from skmtest._correct import correct, no_laws, suited_to, warn_of_limits
from skmtest._dependence.correlation.columns import UnitColumns
from skmtest._dependence.correlation.laws import CopyLaws, MatrixLaws, fit_laws
from skmtest._dependence.correlation.plan import read_window
from skmtest._dependence.correlation.sampler import ColumnTest, Sampler
from skmtest._design.association import ColumnTests, associate
from skmtest._design.design import NULLS, Design
from skmtest._design.samples import Samples
from skmtest._design.structure import warn_of_structure
from skmtest._design.traits import Trait
from skmtest._laws.table import Law
from skmtest._procedures.methods import find_method
from skmtest._procedures.procedure import Procedure, procedure_for
from skmtest._types import Flags, Places
from skmtest.exceptions import SkmtestWarning

# Each contrast costs a product with the matrix, while the gain shrinks as they grow in number.
_MOST_CONTRASTS = 31


def scan(
    X: Any,
    y: Any = None,
    *,
    covariates: Any = None,
    subjects: Any = None,
    kinship: Any = None,
    groups: Any = None,
    positions: Any = None,
    max_gap: float | str = "auto",
    rank_normalize: bool = False,
    method: str = "cluster_holm",
    alpha: float = 0.05,
    null: str = "auto",
    window: int | str = "auto",
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> Result:
    """Test every column of a matrix against a trait, and correct for the number of distinct tests.

    The correction comes from the measured correlation between the columns. It sets about the
    threshold that a permutation test would, without permuting.

    Inputs that name their samples are matched by name, and others by order. A sample that lacks
    `y` or a covariate is left out, and the summary counts it.

    Parameters
    ----------
    X : {array-like, DataFrame, sparse matrix, Genotypes} of shape (n_samples, n_features)
        Features in their natural order, such as by position or wavelength. NaN leaves that sample
        out of that column's test; with `kinship` or a logistic model it stands at the column's
        mean. An array of samples by channels by times is taken as it is: clusters run along its
        last axis, and `tests` is indexed by each axis but the first.
    y : array-like of shape (n_samples,), default=None
        The trait. Text, booleans, categories or two values are classes, and other numbers are a
        measurement. None tests each column's mean against 0.
    covariates : array-like or DataFrame of shape (n_samples, n_covariates), default=None
        What to adjust for, such as age, batch or principal components. Text and categorical
        columns are categories. Two classes get a logistic model, and anything else a linear one.
    subjects : array-like of shape (n_samples,), default=None
        Whose each sample is, where some subjects have several. If `y` varies within subjects, as
        in pairs or a time course, only the changes within them are tested. If it does not, each
        subject's samples are averaged. The summary says which design was found.
    kinship : "markers" or array-like of shape (n_samples, n_samples), default=None
        Allows for related samples by a linear mixed model. "markers" computes it from `X`.
    groups : array-like of shape (n_features,), default=None
        A label for each column, such as its chromosome. Clusters end where the label changes.
        Genotypes bring their chromosomes.
    positions : array-like of shape (n_features,), default=None
        Each column's position, in order within its group; NaN is unknown. Genotypes bring theirs.
        With several channels, the positions along the last axis will do.
    max_gap : float or "auto", default="auto"
        A cluster of rejections ends at a gap of more than this, as in `ClusterAwareFWER`.
    rank_normalize : bool, default=False
        Replace a measured trait by its normal scores, which gains power if it is skewed. Effects
        are then in standard deviations of those scores.
    method : str, default="cluster_holm"
        Any method of `multipletests`. The default holds the chance of any false rejection, and
        "cluster_bh" the false share of the tests and of the clusters.
    alpha : float, default=0.05
        The error rate to hold.
    null : {"auto", "normal", "permutation"}, default="auto"
        "normal" takes the p-values of least squares. "permutation" replaces the small ones by
        those of a permutation test, computed by a saddlepoint method. "auto" does that where least
        squares would mislead, and allows for unequal spreads and for subjects that respond
        unevenly. The summary says what it did.
    window : int, "auto" or "all", default="auto"
        How many columns to each side count as neighbours, as in `SelectClusterFwe`.
    random_state : int, Generator or None, default=0
        Seeds the simulation, which sets the threshold to within about 2%, or 5% on smooth curves.
    n_jobs : int, default=None
        The number of threads. The result does not depend on it.

    Returns
    -------
    Result
        The table of tests, the table of clusters, and a summary. The effect of a measured trait is
        its slope on the column. For two classes it is the adjusted difference of the column's
        means, the later class minus the earlier; on Genotypes it is the log odds ratio. For more
        classes it is the share of the column's variance that lies between them. Without `y`
        it is the column's mean.

    See Also
    --------
    SelectClusterFwe : The same as a step of a pipeline.
    ClusterAwareFWER : For p-values that were computed elsewhere.

    Examples
    --------
    >>> import numpy as np, pandas as pd, skmtest
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(60, 500))).add_prefix("gene")
    >>> y = np.repeat(["control", "treated"], 30)
    >>> X.loc[y == "treated", "gene7"] += 2
    >>> tests = skmtest.scan(X, y).tests
    >>> tests.loc[tests["reject"], ["effect", "standard_error"]].round(1)
           effect  standard_error
    gene7     1.8             0.3
    """
    validate_probability("alpha", alpha, 0.05)
    validate_choice("null", null, NULLS)
    procedure = procedure_for(find_method(method), alpha)
    sampling = Sampling(read_window(window), random_state, n_jobs)
    validate_flag("rank_normalize", rank_normalize)
    shape = X.shape if hasattr(X, "shape") else np.asarray(X, dtype=object).shape
    if len(shape) > 2:
        X = np.asanyarray(X).reshape(shape[0], math.prod(shape[1:]))
    matrix = read_matrix(X)
    if len(shape) > 2:
        features = Features.of_channels(shape[1:], groups, positions, max_gap)
    else:
        features = Features.read(X, matrix, groups, positions, max_gap, procedure, sampling)
    samples = Samples.match(X, matrix, y, covariates, subjects, kinship)
    trait = None if y is None else Trait.read(samples.y, samples.matrix.shape[0])
    notes = samples.notes
    if rank_normalize:
        if trait is None:
            raise ValueError("rank_normalize transforms the trait, but y is None. Leave it out.")
        trait, notes = trait.normal_scores(), (*notes, "The trait is replaced by its normal scores")
    design = Design.fit(
        samples.matrix,
        trait,
        covariates=samples.covariates,
        subjects=samples.subjects,
        kinship=samples.kinship,
        names=samples.names,
        null=null,
        alpha=alpha,
    )
    tests = associate(samples.matrix, design)
    tests = replace(tests, notes=(*notes, *tests.notes))
    return correct_columns(tests, features, procedure, sampling)


@dataclass(frozen=True)
class Sampling:
    """The options of the simulation that finds the law of cluster size."""

    window: int | str
    random_state: Any
    n_jobs: int | None


@dataclass(frozen=True, eq=False)
class Features:
    """Where the columns lie, and a row of labels for each."""

    layout: Layout
    labels: pd.DataFrame
    has_channels: bool = False

    @classmethod
    def read(
        cls,
        X: Any,
        matrix: Matrix,
        groups: Any,
        positions: Any,
        max_gap: Any,
        procedure: Procedure,
        sampling: Sampling,
    ) -> Features:
        """Take what the user says of the columns, and else what a file does."""
        n_features, own_groups = matrix.shape[1], groups_of(groups, X)
        positions = places = read_positions(match_columns(positions, X, "positions"), n_features)
        if isinstance(X, LazyMatrix):
            labels = X._labels()
            # For a false share of clusters, a given window is their gap, and all must be counted.
            counts_places = sampling.window != "auto" or np.isnan(X.positions).any()
            if (
                places is None
                and groups is None
                and not (procedure.counts_clusters and counts_places and max_gap == "auto")
            ):
                places = X.positions
        else:
            names = column_names(X)
            labels = pd.DataFrame(index=range(n_features) if names is None else names)
        layout = Layout.read(n_features, own_groups, places, max_gap)
        if groups is not None:
            labels["chrom"] = pd.Series(own_groups).array
        if positions is not None:
            is_whole = not (positions % 1 > 0).any()
            labels["position"] = pd.array(positions, "Int64") if is_whole else positions
        return cls(layout, labels.filter(["chrom", "position", "effect_allele"]))

    @classmethod
    def of_channels(
        cls, shape: tuple[int, ...], groups: Any, positions: Any, max_gap: Any
    ) -> Features:
        """The columns of samples of this `shape`. Each run along its last axis is a group."""
        if groups is not None:
            raise ValueError(
                "groups cannot be used where X has channels, since each channel is a group. Leave "
                "them out, or reshape X to samples by features."
            )
        n_features, n_times = math.prod(shape), shape[-1]
        names = ["channel", "time"] if len(shape) == 2 else None
        labels = pd.DataFrame(index=pd.MultiIndex.from_product(map(range, shape), names=names))
        labels["chrom"] = np.arange(n_features) // n_times
        if (times := read_positions(positions, n_times)) is not None:
            labels["position"] = positions = np.tile(times, n_features // n_times)
        layout = Layout.read(n_features, labels["chrom"].to_numpy(), positions, max_gap)
        return cls(replace(layout, in_base_pairs=False), labels, has_channels=True)


def correct_columns(
    tests: ColumnTests, features: Features, procedure: Procedure, sampling: Sampling
) -> Result:
    """Find the law of cluster size of these tests from their columns, and correct with it."""
    lost = tests.moments.varies & np.isnan(tests.packed)
    if lost.any():
        warn(
            f"{lost.sum()} column(s) vary but have no p-value, first column {lost.argmax()}, and "
            "are never selected. If missing values leave them too few samples or classes, fill "
            "those with SimpleImputer.",
            SkmtestWarning,
        )
    layout, labels, notes = features.layout, features.labels, tests.notes
    if (effects := tests.effects) is not None:
        is_test = ~np.isnan(tests.packed)
        sizes, errors = np.where(is_test, [effects.sizes, effects.errors], np.nan)
        labels = labels.assign(effect=sizes, standard_error=errors)
        notes = (*notes, f"Effect: {effects.meaning}")
    family = Tests(tests.packed, layout, labels, notes)

    laws = no_laws()
    if procedure.uses_law:
        starts = layout.starts
        if features.has_channels and sampling.window == "auto" and not procedure.counts_clusters:
            # Channels are alike at each time, however far apart their columns lie.
            starts, sampling = starts[:1], replace(sampling, window="all")
        found = _find_laws(tests, starts, procedure, sampling)
        present = family.present
        whole = found.law(present, starts)
        warn_of_limits(procedure, whole, layout)

        def laws(subset: Flags) -> Law:
            return whole if np.array_equal(subset, present) else found.law(subset, starts)

    result = correct(family, suited_to(procedure, layout), laws)
    warn_of_structure(tests, family.inflation)
    return result


def _find_laws(
    tests: ColumnTests, starts: Places, procedure: Procedure, sampling: Sampling
) -> MatrixLaws | CopyLaws:
    matrix, window = tests.matrix, sampling.window
    if tests.n_contrasts is None or tests.n_contrasts > _MOST_CONTRASTS:
        explanation = (
            "With this test only adjacent copies of a column count as one; a measured trait "
            f"(f_regression), or up to {_MOST_CONTRASTS + 1} classes (f_classif), gains more."
        )
        gap = 1 if isinstance(window, str) else max(window, 1)
        return CopyLaws.find(matrix, tests.packed, starts, gap, explanation)
    columns = UnitColumns(matrix, tests.moments, tests.adjustment)
    rng = generator(sampling.random_state)
    return fit_laws(
        Sampler(columns, ColumnTest(tests.n_contrasts), rng, sampling.n_jobs),
        starts,
        window,
        counts_clusters=procedure.counts_clusters,
        counts_errors=procedure.counts_errors,
    )
