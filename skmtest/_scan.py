"""From a data matrix and a design to findings: `scan`, and `scan_traits` for many traits."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from skmtest._core.containers import annotation, is_anndata
from skmtest._core.options import validate_flag
from skmtest._result import Result
from skmtest._study import Study


def scan(
    X: Any,
    y: Any = None,
    *,
    covariates: Any = None,
    subjects: Any = None,
    kinship: Any = None,
    condition: Any = None,
    pcs: int = 0,
    formula: str | None = None,
    contrast: tuple[Any, Any] | None = None,
    alternative: str = "two-sided",
    moderate: bool = False,
    counts: bool = False,
    maf: float = 0.0,
    mac: float = 0,
    max_missing: float = 1.0,
    groups: Any = None,
    positions: Any = None,
    max_gap: float | str = "auto",
    mask: Any = None,
    adjacency: Any = None,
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
        Images may be a 4-D NIfTI image, or a list of 3-D ones, or their paths.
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
        Where `y` has several rows under one sample's name, as in a field trial, they are averaged.
    kinship : "loco", "whole", Genotypes or array-like, default=None
        Allows for related samples by a mixed model. An array has a row and a column for each
        sample, as from `io.read_kinship`. "whole" computes it from `X`, and Genotypes from those,
        as when `X` is a small region. "loco" leaves out the group that is tested, if there are
        others, which gains power. A hit may then reflect any linked effects on its chromosome.
    condition : name or list of names, default=None
        Columns of `X` that become covariates, to look for further signals beside them. They get no
        test. A variant may lie anywhere in the files, and a sample without its call is left out.
    pcs : int, default=0
        This many principal components of the standardised columns become covariates. Of genotypes
        they come from common, thinned variants of the whole files, whatever region `X` holds.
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
    maf, mac, max_missing : float, default=0.0, 0 and 1.0
        For Genotypes: keep the variants with at least this minor allele frequency and count, and
        at most this share of missing calls, among the samples in use. The others get no row.
    groups : array-like of shape (n_features,), default=None
        A label for each column, such as its chromosome. Clusters end where the label changes.
        Genotypes bring their chromosomes.
    positions : array-like of shape (n_features,), default=None
        Each column's position, in order within its group; NaN is unknown. Genotypes bring theirs.
        With several channels, the positions along the last axis will do. Given pandas' intervals,
        as in `io.FeatureTable.intervals`, a cluster ends where its last interval does.
    max_gap : float or "auto", default="auto"
        A cluster of rejections ends at a gap of more than this, as in `ClusterAwareFWER`.
    mask : array of flags, NIfTI image or path, default=None
        The cells of an image to test. `X` holds all its cells or those inside, and `tests` has
        those inside, in C order. Cells that share a face are neighbours, and a cluster is a patch
        of them. For NIfTI the default is the voxels that are neither 0 nor NaN in any image.
    adjacency : sparse matrix, default=None
        Which columns are neighbours, such as the vertices of a surface. If it has the size of one
        axis of a sample, as of channels, it describes that axis, and the others are lines.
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
    options = {name: value for name, value in locals().items() if name not in ("X", "y")}
    study = Study.read(X, **options)
    y = X.obs if y is None and formula is not None and is_anndata(X) else y
    ((_, result),) = study.results({None: annotation(X, "obs", y, "y")})
    return result


def scan_traits(
    X: Any, Y: Any, joint: bool = False, **options: Any
) -> Iterator[tuple[Hashable, Result]]:
    """Scan many traits, each as a family of its own or all under one error rate.

    Traits that have the same samples share one pass over `X` and one law of cluster size, unless
    they need weights, a logistic model, `subjects` or `kinship`. Each result is that of `scan`.

    Parameters
    ----------
    X : {array-like, DataFrame, sparse matrix, Genotypes} of shape (n_samples, n_features)
        As in `scan`.
    Y : DataFrame or array-like of shape (n_samples, n_traits)
        A trait in each column. NaN leaves that sample out for that trait.
    joint : bool, default=False
        Hold the chance of any false rejection over all traits and columns together, and not for
        each trait. The threshold gains from the correlation of the adjusted traits, in the samples
        that they share. All traits' tests are then held in memory.
    **options
        Any other argument of `scan` but `formula`.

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
    validate_flag("joint", joint)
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
    study = Study.read(X, **arguments.kwargs)
    return study.joint_results(traits) if joint else study.results(traits)
