"""Store a Result of each kind, with its tables as text, under the skmtest that is installed.

    python tests/stored/make_results.py FOLDER

Each folder beside this script is named after the commit that wrote it, and is never written again.
"""

import json
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed
from sklearn.feature_selection import chi2

import skmtest


def results():
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame(rng.normal(size=(200, 24))).add_prefix("g"), rng.normal(size=200)
    X.iloc[:, 4:9] += 0.4 * y[:, None]
    X["g15"], X["g20"] = 1.0, y + 1e-3 * X["g20"]  # no test, and one too small for a float
    places = {"groups": np.repeat(["chr1", "chr2"], 12), "positions": 10**6 + 100 * np.arange(24)}
    calls = rng.binomial(2, 0.3, (200, 24))
    yield "named", skmtest.scan(X, y)
    yield "classes", skmtest.scan(X.to_numpy(), np.where(y > 0, "b", "a"), method="fdr_bh")
    yield "placed", skmtest.scan(X, y, method="cluster_bh", **places)
    yield "pooled", skmtest.scan(X, y, pool=True, **places)
    yield "channels", skmtest.scan(X.to_numpy().reshape(200, 2, 12), y)
    yield "selector", skmtest.SelectClusterFwe(chi2).fit(calls, calls[:, 3] > 0).result_
    with tempfile.TemporaryDirectory() as folder:
        sites = {"chromosome": np.repeat(["1", "X"], 12), "bp_position": places["positions"]}
        to_bed(Path(folder, "study.bed"), calls.astype(float), sites)
        genotypes = skmtest.io.read_genotypes(Path(folder, "study.bed"))
        yield "genotypes", skmtest.scan(genotypes, calls[:, 3] + y > 1)


def views(result):
    """All that a user can see of a Result."""
    seen = {"summary": result.summary(verbose=True), "threshold": result.threshold}
    for name in ("tests", "clusters", "regions"):
        if hasattr(result, name):
            seen[name] = getattr(result, name).to_csv(float_format="%.12g", lineterminator="\n")
    return seen | ({"bed": result.to_bed()} if "position" in result.tests else {})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = Path(sys.argv[1])
    target.mkdir()
    for kind, result in results():
        (target / f"{kind}.pickle").write_bytes(pickle.dumps(result))
        (target / f"{kind}.json").write_text(json.dumps(views(result), indent=1) + "\n")
