"""Results that earlier releases pickled open with the same tables."""

import json
import pickle
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
views = runpy.run_path(str(HERE / "make_results.py"))["views"]
KINDS = ["named", "classes", "placed", "pooled", "channels", "selector", "genotypes"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_result_opens_whole_and_can_be_stored_again(kind):
    path = HERE / "3571f1d" / f"{kind}.pickle"
    result, expected = (
        pickle.loads(path.read_bytes()),
        json.loads(path.with_suffix(".json").read_text()),
    )
    assert views(result) == expected
    assert views(pickle.loads(pickle.dumps(result))) == expected
    assert result.to_map("reject").shape == ((2, 12) if kind == "channels" else (24,))
