"""From a data matrix and a design to findings: `scan`, and `scan_traits` for many traits."""

from __future__ import annotations

import inspect
import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.containers import AxisLabels, annotation, axis_labels, is_anndata
from skmtest._core.features import Features
from skmtest._core.matrix import Matrix, read_matrix
from skmtest._core.options import validate_flag
from skmtest._core.runtime import naming_trait, warn
from skmtest._core.values import warn_of_numbered_groups
from skmtest._core.wording import y_name
from skmtest._correct import Sampling, correct_columns, laws_of_columns, read_procedure
from skmtest._dependence.correlation.plan import read_window
from skmtest._design.analysis import Analysis
from skmtest._design.association import associate_all
from skmtest._design.design import Design
from skmtest._design.formula import Formula
from skmtest._design.samples import Samples
from skmtest._design.traits import Trait
from skmtest._procedures.procedure import Procedure
from skmtest._regions import find_regions, read_pool
from skmtest._result import Result
from skmtest.exceptions import SkmtestWarning

# The traits of one pass, times the columns, are at most this many (128 MB).
_MOST_PRODUCTS = 2**25
_OF_ANALYSIS = ("null", "alternative", "moderate", "counts", "contrast")


def scan(
    X: Any,
    y: Any = None,
    *,
    covariates: Any = None,
    subjects: Any = None,
    kinship: Any = None,
    formula: str | None = None,
    contrast: tuple[Any, Any] | None = None,
    alternative: str = "two-sided",
    moderate: bool = False,
    counts: bool = False,
    groups: Any = None,
    positions: Any = None,
    max_gap: float | str = "auto",
    pool: bool | int = False,
    rank_normalize: bool = False,
    method: str = "cluster_holm",
    alpha: float = 0.05,
    k: int = 1,
    fdp: float | None = None,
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
    X : {array-like, sparse matrix, AnnData, Genotypes} of shape (n_samples, n_features)
        Features in their natural order, such as by position or wavelength. NaN leaves that sample
        out of that column's test; with `kinship` it stands at the column's mean. An array of
        samples by channels by times is taken as it is: clusters run along its last axis, and
        `tests` is indexed by each axis but the first. `Result.to_map` keeps an xarray's labels.
        With AnnData, `y`, `covariates` and `subjects` may be names in ``.obs``, which is also the
        table of a `formula`, and `groups` and `positions` may be names in ``.var``.
    y : array-like of shape (n_samples,), default=None
        The trait. Text, booleans, categories or two values are classes, and other numbers are a
        measurement. None tests each column's mean against 0. With `formula`, a DataFrame of the
        samples.
    covariates : array-like or DataFrame of shape (n_samples, n_covariates), default=None
        What to adjust for, such as age, batch or principal components. Text and categorical
        columns are categories. The model is linear, but logistic for two classes on genotypes.
    subjects : array-like of shape (n_samples,), default=None
        Whose each sample is, where some subjects have several. If `y` varies within subjects, as
        in pairs or a time course, only the changes within them are tested. If it does not, each
        subject's samples are averaged. The summary says which design was found.
    kinship : "loco", "markers", Genotypes or array-like, default=None
        Allows for related samples by a mixed model. An array has a row and a column for each
        sample. "markers" computes it from `X`, and Genotypes from those, as when `X` is a small
        region. "loco" leaves out the group that is tested, if there are others, which gains power.
        A hit may then reflect any linked effects on its chromosome, even many small ones.
    formula : str, default=None
        The design in terms of the columns of `y`, such as ``"~ batch + sex * dose"``. The last term
        as written is tested, here ``sex:dose``, and the others are adjusted for. There is always
        an intercept. ``C(batch)`` reads numbers as classes. A formula is Python code, run by
        formulaic, so never take one from a stranger; names and cells of the table are only data.
    contrast : (class, class), default=None
        Two classes of `y`, or of the formula's last factor: the first minus the second is tested.
        Any further classes still help to estimate the variance.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks only for effects above 0, and "less" only for those below.
    moderate : bool, default=False
        Share the variances between the columns, as limma does. With up to about ten samples in a
        class that finds far more. In one sample, noisy subjects also get less weight.
    counts : bool, default=False
        `X` holds raw sequencing counts. Genes with few reads get no test, the samples are scaled
        for depth, and each log count is weighted by its size, as in limma-voom. Implies `moderate`.
    groups : array-like of shape (n_features,), default=None
        A label for each column, such as its chromosome. Clusters end where the label changes.
        Genotypes bring their chromosomes.
    positions : array-like of shape (n_features,), default=None
        Each column's position, in order within its group; NaN is unknown. Genotypes bring theirs.
        With several channels, the positions along the last axis will do. Given pandas' intervals,
        as in `io.FeatureTable.intervals`, a cluster ends where its last interval does.
    max_gap : float or "auto", default="auto"
        A cluster of rejections ends at a gap of more than this, as in `ClusterAwareFWER`.
    pool : bool or int, default=False
        Also test windows of neighbouring columns, up to 64 wide or as wide as this number, and
        list `Result.regions`. That finds weak, wide effects, and costs single columns a little
        power. No window crosses a group, or a gap of over `max_gap`, which for positions in bases
        is then 1,000 by default.
    rank_normalize : bool, default=False
        Replace a measured trait by its normal scores, which gains power if it is skewed. Effects
        are then in standard deviations of those scores.
    method : str, default="cluster_holm"
        Any method of `multipletests`. The default holds the chance of any false rejection, and
        "cluster_bh" the false share of the tests and of the clusters.
    alpha : float, default=0.05
        The error rate to hold.
    k, fdp
        As in `adjust`: hold the chance of `k` or more false rejections or, with "cluster_bh", the
        chance that their share exceeds `fdp`.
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
        The number of threads. The result does not depend on it. Under
        ``joblib.parallel_config(backend="dask")``, a cluster's workers test a genotype file.

    Returns
    -------
    Result
        The table of tests, the table of clusters, and a summary. The effect of a measured trait is
        its slope on the column. For two classes it is the adjusted difference of the column's
        means, the later class minus the earlier; on Genotypes it is the log odds ratio. For more
        classes it is the share of the column's variance that lies between them. Without `y`
        it is the column's mean. With `formula` or `counts`, the effect of a measured trait is the
        column's change for one unit of it. With `counts`, changes are log2 fold changes.

    See Also
    --------
    scan_traits : The same for many traits at once.
    SelectClusterFwe : The same as a step of a pipeline.
    adjust : For p-values that were computed elsewhere.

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
    study = _Study.read(
        X,
        covariates=covariates,
        subjects=subjects,
        kinship=kinship,
        formula=formula,
        contrast=contrast,
        alternative=alternative,
        moderate=moderate,
        counts=counts,
        groups=groups,
        positions=positions,
        max_gap=max_gap,
        pool=pool,
        rank_normalize=rank_normalize,
        method=method,
        alpha=alpha,
        k=k,
        fdp=fdp,
        null=null,
        window=window,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    y = X.obs if y is None and formula is not None and is_anndata(X) else y
    ((_, result),) = study.results({None: annotation(X, "obs", y, "y")})
    return result


def scan_traits(X: Any, Y: Any, **options: Any) -> Iterator[tuple[Hashable, Result]]:
    """Scan many traits, each as a family of its own.

    Traits that have the same samples share one pass over `X` and one law of cluster size, unless
    they need weights, a logistic model, `subjects` or `kinship`. Each result is that of `scan`.

    Parameters
    ----------
    X : {array-like, DataFrame, sparse matrix, Genotypes} of shape (n_samples, n_features)
        As in `scan`.
    Y : DataFrame or array-like of shape (n_samples, n_traits)
        A trait in each column. NaN leaves that sample out for that trait.
    **options
        Any other argument of `scan` but `formula`. `alpha` holds for each trait: to hold it over
        all of them, divide it by their number.

    Returns
    -------
    iterator of (name, Result)
        Each is computed when it is asked for, so that only one need be in memory; ``dict(...)``
        keeps them all. Traits that share their pass come together.

    Examples
    --------
    >>> import numpy as np, pandas as pd, skmtest
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(60, 500))
    >>> Y = pd.DataFrame({"height": X[:, 7], "weight": 0}) + 0.5 * rng.normal(size=(60, 2))
    >>> {name: len(result.clusters) for name, result in skmtest.scan_traits(X, Y)}
    {'height': 1, 'weight': 0}
    """
    arguments = inspect.signature(scan).bind(X, None, **options)
    arguments.apply_defaults()
    if arguments.arguments["formula"] is not None:
        raise ValueError("A formula tests one term, its last. Call scan for each formula.")
    Y = annotation(X, "obs", Y, "Y")
    frame = pd.DataFrame(Y)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"Y has several columns named {repeated!r}. Give each its own name.")
    has_names = isinstance(Y, pd.DataFrame | pd.Series | Mapping)
    traits = {name: column if has_names else column.array for name, column in frame.items()}
    return _Study.read(X, **arguments.kwargs).results(traits)


@dataclass(frozen=True, eq=False)
class _Study:
    """All that a scan is told but the trait, checked. `X` is the input behind `matrix`."""

    X: Any
    matrix: Matrix
    features: Features
    procedure: Procedure
    sampling: Sampling
    covariates: Any
    subjects: Any
    kinship: Any
    formula: Formula | None
    analysis: Analysis
    rank_normalize: bool
    widest: int
    axes: AxisLabels | None

    @classmethod
    def read(
        cls,
        X: Any,
        *,
        groups: Any,
        positions: Any,
        max_gap: Any,
        pool: Any,
        method: Any,
        alpha: Any,
        k: Any,
        fdp: Any,
        window: Any,
        random_state: Any,
        n_jobs: Any,
        formula: Any,
        **design: Any,
    ) -> _Study:
        procedure = read_procedure(method, alpha, k=k, fdp=fdp)
        how = {name: design.pop(name) for name in _OF_ANALYSIS}
        design["analysis"] = Analysis.read(alpha=alpha, **how)
        design["formula"] = None if formula is None else Formula.read(formula)
        validate_flag("rank_normalize", design["rank_normalize"])
        widest, sampling = (
            read_pool(pool, procedure),
            Sampling(read_window(window), random_state, n_jobs),
        )
        for name in ("covariates", "subjects"):
            design[name] = annotation(X, "obs", design[name], name)
        groups = annotation(X, "var", groups, "groups")
        positions = annotation(X, "var", positions, "positions")
        design["axes"] = axis_labels(X, 1)
        shape = X.shape if hasattr(X, "shape") else np.asarray(X, dtype=object).shape
        if len(shape) == 1:
            raise ValueError(
                "X is a vector, but a scan needs the samples in rows and the features in columns. "
                "For p-values use adjust, which cannot pool them: that takes the data."
            )
        if len(shape) > 2:
            X = np.asanyarray(X).reshape(shape[0], math.prod(shape[1:]))
        matrix = read_matrix(X)
        if len(shape) > 2:
            features = Features.of_channels(shape[1:], groups, positions, max_gap)
        else:
            known = {"counts_clusters": procedure.counts_clusters, "has_window": window != "auto"}
            features = Features.read(X, matrix, groups, positions, max_gap, **known)
        return cls(X, matrix, features, procedure, sampling, widest=widest, **design)

    def results(self, traits: Mapping[Hashable, Any]) -> Iterator[tuple[Hashable, Result]]:
        """The result of each trait. Under the name None, warnings and errors name no trait."""
        alike: dict[bytes, dict[Hashable, Samples]] = {}
        for name, y in traits.items():
            with naming_trait(name):
                given = self.covariates, self.subjects, self.kinship
                if self.formula is None and isinstance(y, pd.Series) and y.dtype.kind in "iuf":
                    self._check_named(y.dropna())
                table = None if self.formula is None else self.formula.columns_of(y)
                samples = Samples.match(
                    self.X,
                    self.matrix.shape[0],
                    y if table is None else table,
                    *given,
                    is_table=table is not None,
                )
            alike.setdefault(samples.rows.tobytes(), {})[name] = samples
        for group in alike.values():
            rows = next(iter(group.values())).rows
            matrix = self.matrix if rows.size == self.matrix.shape[0] else self.matrix[rows]
            shared: dict[Hashable, Design] = {}
            for name, samples in group.items():
                with naming_trait(name):
                    design = self._design(matrix, samples)
                if design.shares_columns:
                    shared[name] = design
                else:
                    yield from self._of_one_pass(matrix, {name: design}, group)
                if len(shared) * matrix.shape[1] >= _MOST_PRODUCTS:
                    yield from self._of_one_pass(matrix, shared, group)
                    shared = {}
            yield from self._of_one_pass(matrix, shared, group)

    def _check_named(self, y: pd.Series) -> None:
        """Warn of what the name of a trait in numbers gives away."""
        if not isinstance(y.name, str):
            return
        if self.analysis.contrast is None:
            warn_of_numbered_groups(y.to_numpy(float), y.name, y_name(title=True), by_title=True)
        own = self.X.get(y.name) if isinstance(self.X, pd.DataFrame) else None
        if isinstance(own, pd.Series) and own.dropna().equals(y):
            warn(
                f"X holds the trait itself, as its column {y.name!r}, which is then a certain hit. "
                "Drop that column.",
                SkmtestWarning,
            )

    def _design(self, matrix: Matrix, samples: Samples) -> Design:
        trait, covariates, notes = None, samples.covariates, tuple[str, ...]()
        as_classes = self.analysis.contrast is not None
        if self.formula is not None:
            trait, covariates = self.formula.evaluate(samples.y, covariates, as_classes=as_classes)
            notes += (self.formula.describe(),)
        elif samples.y is not None:
            trait = Trait.read(samples.y, samples.rows.size, "contrasted" if as_classes else "auto")
        if self.rank_normalize:
            if trait is None:
                raise ValueError(
                    "rank_normalize transforms the trait, but y is None. Leave it out."
                )
            trait, notes = (
                trait.normal_scores(),
                (*notes, "The trait is replaced by its normal scores"),
            )
        design = Design.fit(
            matrix,
            trait,
            self.analysis,
            covariates=covariates,
            subjects=samples.subjects,
            kinship=samples.kinship,
            names=samples.names,
            starts=self.features.layout.starts,
        )
        return replace(design, notes=(*notes, *design.notes), n_jobs=self.sampling.n_jobs)

    def _of_one_pass(
        self,
        matrix: Matrix,
        designs: Mapping[Hashable, Design],
        samples: Mapping[Hashable, Samples],
    ) -> Iterator[tuple[Hashable, Result]]:
        found, laws = associate_all(matrix, [*designs.values()]), None
        features, procedure = self.features, self.procedure
        for name, design in designs.items():
            with naming_trait(name):
                tests, safeguards = next(found)
                if self.widest:
                    how = features, procedure, self.sampling, self.widest
                    result = find_regions(matrix, tests, safeguards, *how)
                else:
                    # Weights change the correlations between the columns, and so the law.
                    is_shared = tests.adjustment is design.adjustment
                    own = laws if is_shared else None
                    own = own or laws_of_columns(tests, features, procedure, self.sampling)
                    result = correct_columns(tests, features, procedure, own)
                    laws = own if is_shared else laws
            del tests, safeguards
            yield name, Result(replace(result, samples=samples[name].line), self.axes)
            del result
