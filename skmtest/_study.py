"""The steps of a scan: match the samples, filter the variants, fit, test and correct each trait."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.alleles import VariantFilter
from skmtest._core.containers import AxisLabels, annotation, axis_labels, is_images
from skmtest._core.features import Features
from skmtest._core.findings import Findings
from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import Matrix, read_matrix
from skmtest._core.names import column_names, match_columns
from skmtest._core.options import validate_count, validate_flag
from skmtest._core.runtime import naming_trait, warn
from skmtest._core.space import Space, refuse_lines
from skmtest._core.values import warn_of_numbered_groups
from skmtest._core.wording import option, y_name
from skmtest._correct import Sampling, as_family, correct_family, laws_of_columns, read_procedure
from skmtest._dependence.clumps import with_peaks
from skmtest._dependence.correlation.plan import read_window
from skmtest._design.analysis import Analysis
from skmtest._design.association import associate_all
from skmtest._design.components import own_covariates
from skmtest._design.design import Design
from skmtest._design.formula import Formula
from skmtest._design.samples import Samples
from skmtest._design.sexes import fit_design
from skmtest._design.traits import Trait
from skmtest._images import samples_in_space
from skmtest._joint import Family, check_joint, correct_jointly, scores_of
from skmtest._procedures.procedure import Procedure
from skmtest._regions import find_regions, read_pool
from skmtest._result import Result
from skmtest._types import Places
from skmtest.exceptions import SkmtestWarning

# The traits of one pass, times the columns, are at most this many (128 MB).
_MOST_PRODUCTS = 2**25


@dataclass(frozen=True, eq=False)
class _View:
    """The `columns` of X that pass the filters in some samples, with a line on the others."""

    matrix: Matrix
    features: Features
    columns: Places | slice
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Outcome:
    """One trait's findings or, where they must wait for the other traits, its family."""

    name: Hashable
    found: Findings | Family
    samples: str
    genotypes: Matrix | None


@dataclass(frozen=True, eq=False)
class Study:
    """All that a scan is told but the trait, checked. `X` is the input behind `matrix`.

    `options` are the arguments of `scan`, by name.
    """

    X: Any
    matrix: Matrix
    options: Mapping[str, Any]
    procedure: Procedure
    sampling: Sampling
    formula: Formula | None
    analysis: Analysis
    limits: VariantFilter
    widest: int
    shape: tuple[int, ...]
    axes: AxisLabels | None
    space: Space | None
    notes: list[str]

    @classmethod
    def read(cls, X: Any, **options: Any) -> Study:
        """Check what can be checked before any long work."""

        def some(*names: str) -> dict[str, Any]:
            return {name: options[name] for name in names}

        procedure = read_procedure(**some("method", "alpha", "k", "fdp"))
        how = some("null", "alpha", "alternative", "moderate", "counts", "contrast")
        analysis, limits = Analysis.read(**how), VariantFilter(**some("maf", "mac", "max_missing"))
        formula = None if options["formula"] is None else Formula.read(options["formula"])
        validate_flag("rank_normalize", options["rank_normalize"])
        validate_count("pcs", options["pcs"], 0)
        widest = read_pool(options["pool"], procedure)
        sampling = Sampling(read_window(options["window"]), **some("random_state", "n_jobs"))
        if not (limits.keeps_all or isinstance(X, LazyMatrix)):
            raise ValueError(
                "maf, mac and max_missing are for what read_genotypes returns. Filter the columns "
                "of an array before the scan."
            )
        if analysis.counts and (options["pcs"] or options["condition"] is not None):
            raise ValueError(
                f"{option('counts', True)} takes neither {option('pcs')} nor "
                f"{option('condition')}, since raw counts mostly show a sample's depth. Pass "
                "covariates on a log scale."
            )
        for axis, names in {
            "obs": ("covariates", "subjects"),
            "var": ("groups", "positions"),
        }.items():
            options |= {name: annotation(X, axis, options[name], name) for name in names}
        axes, given = axis_labels(X, 1), X
        if is_images(X) or options["mask"] is not None or options["adjacency"] is not None:
            _check_for_images(options, widest)
        X, space, notes = samples_in_space(X, options["mask"], options["adjacency"])
        if axes and space and given.shape[1:] != space.mask.shape:
            axes = None
        shape = X.shape if hasattr(X, "shape") else np.asarray(X, dtype=object).shape
        if len(shape) == 1:
            raise ValueError(
                "X is a vector, but a scan needs the samples in rows and the features in columns. "
                "For p-values use adjust, which cannot pool them: that takes the data."
            )
        if len(shape) > 2:
            X = np.asanyarray(X).reshape(shape[0], math.prod(shape[1:]))
        known = (
            procedure,
            sampling,
            formula,
            analysis,
            limits,
            widest,
            shape[1:],
            axes,
            space,
            notes,
        )
        study = cls(X, read_matrix(X), options, *known)
        if limits.keeps_all:
            _ = study._all_features
        return study

    def results(self, traits: Mapping[Hashable, Any]) -> Iterator[tuple[Hashable, Result]]:
        """The result of each trait. Under the name None, warnings and errors name no trait."""
        for outcome in self._outcomes(traits, joint=False):
            assert isinstance(outcome.found, Findings)
            yield outcome.name, self._result(outcome, outcome.found)
            del outcome  # before the next is computed

    def joint_results(self, traits: Mapping[Hashable, Any]) -> Iterator[tuple[Hashable, Result]]:
        """The same under one error rate. Bad options are refused at once."""
        check_joint(self.procedure, self.widest)
        n_columns = self.matrix.shape[1]
        study = replace(self, analysis=replace(self.analysis, n_tests=len(traits) * n_columns))

        def results() -> Iterator[tuple[Hashable, Result]]:
            outcomes = list(study._outcomes(traits, joint=True))
            families = [one.found for one in outcomes if isinstance(one.found, Family)]
            how = self.procedure, self.sampling, self.analysis.alternative == "two-sided"
            for outcome, found in zip(
                outcomes, correct_jointly(families, n_columns, *how), strict=True
            ):
                yield outcome.name, self._result(outcome, found)

        return results() if traits else iter(())

    def _result(self, outcome: _Outcome, found: Findings) -> Result:
        if outcome.genotypes is not None:
            found = with_peaks(found, outcome.genotypes)
        return Result(replace(found, samples=outcome.samples), self.axes, self.space)

    def _outcomes(self, traits: Mapping[Hashable, Any], joint: bool) -> Iterator[_Outcome]:
        asked = self.options["condition"], self.options["pcs"]
        names = None if isinstance(self.X, LazyMatrix) else column_names(self.X)
        further, notes = own_covariates(self.matrix, names, *asked)
        notes = [*self.notes, *notes]
        alike: dict[bytes, dict[Hashable, Samples]] = {}
        for name, y in traits.items():
            with naming_trait(name):
                samples = self._samples(y, further)
            alike.setdefault(samples.rows.tobytes(), {})[name] = samples
        for group in alike.values():
            first = next(iter(group))
            with naming_trait(first):
                view = self._view(group[first].rows, notes)
            shared: dict[Hashable, Design] = {}
            for name, samples in group.items():
                with naming_trait(name):
                    design = self._design(view, samples)
                if design.shares_columns:
                    shared[name] = design
                else:
                    yield from self._of_one_pass(view, {name: design}, group, joint)
                if len(shared) * view.matrix.shape[1] >= _MOST_PRODUCTS:
                    yield from self._of_one_pass(view, shared, group, joint)
                    shared = {}
            yield from self._of_one_pass(view, shared, group, joint)

    def _samples(self, y: Any, further: pd.DataFrame | None) -> Samples:
        if self.formula is None and isinstance(y, pd.Series) and y.dtype.kind in "iuf":
            self._check_named(y.dropna())
        table = None if self.formula is None else self.formula.columns_of(y)
        return Samples.match(
            self.X,
            self.matrix.shape[0],
            y if table is None else table,
            *(self.options[name] for name in ("covariates", "subjects", "kinship")),
            further=further,
            is_table=table is not None,
        )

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

    def _view(self, rows: Places, notes: list[str]) -> _View:
        matrix = self.matrix if rows.size == self.matrix.shape[0] else self.matrix[rows]
        if self.limits.keeps_all or not isinstance(matrix, LazyMatrix):
            return _View(matrix, self._all_features, slice(None), (*notes,))
        columns = np.flatnonzero(self.limits.passes(matrix))
        line, matrix = self.limits.describe(matrix.shape[1], columns.size), matrix._view(columns)
        places = []
        for name in ("groups", "positions"):
            given = match_columns(self.options[name], self.X, name)
            is_whole = np.shape(given) == self.matrix.shape[1:]
            places.append(pd.Series(given).array[columns] if is_whole else given)
        return _View(matrix, self._features(matrix, matrix, *places), columns, (line, *notes))

    @cached_property
    def _all_features(self) -> Features:
        groups, positions = self.options["groups"], self.options["positions"]
        if self.space is not None:
            return Features(self.space.layout(), self.space.labels(column_names(self.X)))
        if len(self.shape) > 1:
            return Features.of_channels(self.shape, groups, positions, self.options["max_gap"])
        return self._features(self.X, self.matrix, groups, positions)

    def _features(self, X: Any, matrix: Matrix, groups: Any, positions: Any) -> Features:
        known = {"counts_clusters": self.procedure.counts_clusters}
        known["has_window"] = self.sampling.window != "auto"
        return Features.read(X, matrix, groups, positions, self.options["max_gap"], **known)

    def _design(self, view: _View, samples: Samples) -> Design:
        trait, covariates, notes = None, samples.covariates, (*samples.notes, *view.notes)
        as_classes = self.analysis.contrast is not None
        if self.formula is not None:
            trait, covariates = self.formula.evaluate(samples.y, covariates, as_classes=as_classes)
            notes += (self.formula.describe(),)
        elif samples.y is not None:
            trait = Trait.read(samples.y, samples.rows.size, "contrasted" if as_classes else "auto")
        if self.options["rank_normalize"]:
            if trait is None:
                raise ValueError(
                    "rank_normalize transforms the trait, but y is None. Leave it out."
                )
            trait = trait.normal_scores()
            notes += ("The trait is replaced by its normal scores",)
        design = fit_design(
            view.matrix,
            trait,
            self.analysis,
            covariates=covariates,
            subjects=samples.subjects,
            kinship=samples.kinship,
            names=samples.names,
            starts=view.features.layout.starts,
        )
        return replace(design, notes=(*notes, *design.notes), n_jobs=self.sampling.n_jobs)

    def _of_one_pass(
        self,
        view: _View,
        designs: Mapping[Hashable, Design],
        samples: Mapping[Hashable, Samples],
        joint: bool,
    ) -> Iterator[_Outcome]:
        passed, laws = associate_all(view.matrix, [*designs.values()]), None
        features, procedure = view.features, self.procedure
        for name, design in designs.items():
            found: Findings | Family
            with naming_trait(name):
                tests, safeguards = next(passed)
                if self.widest:
                    how = features, procedure, self.sampling, self.widest
                    found = find_regions(view.matrix, tests, safeguards, *how)
                else:
                    # Weights change the correlations between the columns, and so the law.
                    is_shared = tests.adjustment is design.adjustment
                    own = laws if is_shared else None
                    own = own or laws_of_columns(tests, features, procedure, self.sampling)
                    laws, family = own if is_shared else laws, as_family(tests, features)
                    if joint:
                        scores = scores_of(tests, design, samples[name].rows, self.matrix.shape[0])
                    del tests, safeguards  # the correction has long arrays of its own
                    if joint:
                        found = Family(family, own, view.columns, scores)
                    else:
                        found = correct_family(family, procedure, own)
                    del family
            genotypes = view.matrix if design.of_genotypes and self.space is None else None
            yield _Outcome(name, found, samples[name].line, genotypes)
            del found


def _check_for_images(options: Mapping[str, Any], widest: int) -> None:
    if widest:
        raise ValueError(
            "pool is for tests along a line, and cannot be used with images, a mask or an "
            "adjacency. To find weak, wide effects, smooth the images first."
        )
    lines = {name: options[name] for name in ("groups", "positions", "max_gap")}
    refuse_lines(**lines, window=None if options["window"] == "all" else options["window"])
