"""skmtest beside Bonferroni and Benjamini-Hochberg, on real and on simulated tests."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.datasets import elnino

from skmtest import ClusterAwareBH, ClusterAwareFWER, multipletests
from skmtest.datasets import make_moving_average


def correct(pvalues: np.ndarray) -> dict[str, np.ndarray]:
    """Print what skmtest fitted, and return each method's rejections."""
    fwer = ClusterAwareFWER().fit(pvalues)
    print(fwer.summary(), end="\n\n")
    return {
        "Bonferroni": multipletests(pvalues, method="bonferroni")[0],
        "ClusterAwareFWER": fwer.transform(pvalues),
        "Benjamini-Hochberg": multipletests(pvalues, method="fdr_bh")[0],
        "ClusterAwareBH": ClusterAwareBH().fit_transform(pvalues),
    }


def warm_months() -> None:
    """Test each month from 1950 to 2010 against the usual temperature for the time of year."""
    print("1. Which months were unusually warm in the eastern Pacific? (NOAA, public domain)\n")
    table = elnino.load_pandas().data.set_index("YEAR")
    # Medians keep the warm episodes out of what counts as usual. The null law is taken as normal.
    scores = (table - table.median()) / stats.median_abs_deviation(table, scale="normal")
    years = table.index.astype(int).repeat(12)
    for method, mask in correct(stats.norm.sf(scores.to_numpy().ravel())).items():
        print(f"{method:20}{mask.sum():3} months, in", *years[mask].unique())


def simulated_scan() -> None:
    """Plant 20 regions, from faint to strong, in a scan with heavy-tailed dependent noise."""
    print("\n2. A simulated scan of 10,000 tests with 20 true regions\n")
    effects = np.zeros((20, 500))
    effects[:, 250:255] = np.geomspace(40, 200, 20)[:, None]
    scan = make_moving_average(
        effects.size,
        np.ones(10),
        stats.t(3),
        effects=effects.ravel(),
        alternative="greater",
        random_state=0,
    )
    counts = {
        method: {
            "regions found": (mask & scan.truth).reshape(effects.shape).any(axis=1).sum(),
            "true rejections": np.sum(mask & scan.truth),
            "false rejections": np.sum(mask & ~scan.truth),
        }
        for method, mask in correct(scan.pvalues).items()
    }
    print(pd.DataFrame(counts).T)


if __name__ == "__main__":
    warm_months()
    simulated_scan()
