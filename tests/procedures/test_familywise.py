import pytest
from scipy import stats

from skmtest._laws.table import Law, LawTable
from skmtest._procedures.familywise import FamilywiseRule


@pytest.mark.parametrize("sizes", [(1, 2), (2, 1)])
def test_counts_take_the_worst_law(sizes):
    dependence = Law(LawTable.of_size(1), tuple(map(LawTable.of_size, sizes)), 1)
    level = FamilywiseRule.build(1000, 4, dependence).threshold(0.05)
    assert stats.poisson.sf(1, 1000 * level / 2) == pytest.approx(0.05, rel=0.01)


def test_a_family_smaller_than_a_cluster_is_still_one_test():
    rule = FamilywiseRule.build(2, 1, Law(LawTable.of_size(10), (), 10))
    assert rule.threshold(0.05) == 0.05
