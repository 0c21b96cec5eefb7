"""statsmodels' own tests, run from the installed package against our functions."""

import subprocess
import sys
from xml.etree import ElementTree

# The number of tests in statsmodels 0.15.0; later releases may add to it.
N_TESTS = 459

# A process of its own keeps the substitution away from the tests that compare with statsmodels.
RUNNER = """
import sys

import pytest
import statsmodels.stats.multitest as theirs

import skmtest.multitest as ours

for name in ours.__all__:
    setattr(theirs, name, getattr(ours, name))
status = pytest.main(sys.argv[1:])

suite = sys.modules["statsmodels.stats.tests.test_multi"]
for name in ("multipletests", "fdrcorrection", "fdrcorrection_twostage", "local_fdr_correction"):
    assert getattr(suite, name).__module__.startswith("skmtest."), name
sys.exit(status)
"""


def test_statsmodels_own_tests_pass(tmp_path):
    (tmp_path / "pytest.ini").write_text("[pytest]\n")
    options = [
        "-q",
        "-c",
        "pytest.ini",
        "--noconftest",
        "-p",
        "no:cacheprovider",
        "--junitxml=report.xml",
    ]
    target = ["--pyargs", "statsmodels.stats.tests.test_multi"]
    run = subprocess.run(
        [sys.executable, "-B", "-c", RUNNER, *options, *target],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    counts = ElementTree.parse(tmp_path / "report.xml").find("testsuite").attrib
    assert int(counts["tests"]) >= N_TESTS
    assert counts["failures"] == counts["errors"] == counts["skipped"] == "0"
