import click
import pytest

from skmtest._cli.flags import Distance


@pytest.mark.parametrize("text", ["1100000", "1,100,000", "1100kb", "1.1Mb", "1.1 MB", "1.1e6"])
def test_spellings_of_one_distance(text):
    assert Distance().convert(text, None, None) == 1_100_000


@pytest.mark.parametrize("text", ["", "-5", "nan", "inf", "1,5Mb", "1,500kb", "5cM", "kb"])
def test_what_is_no_distance_is_refused(text):
    with pytest.raises(click.BadParameter, match="500kb"):
        Distance().convert(text, None, None)
