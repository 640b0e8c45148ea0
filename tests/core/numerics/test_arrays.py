from itertools import permutations

import pytest

from slant_core.numerics.arrays import positions


@pytest.mark.parametrize("kind", [list, tuple])
def test_positions_are_right_whether_or_not_the_names_stand_side_by_side(kind):
    among = ["a", "b", "c", "d"]
    for names in (kind(each) for size in range(4) for each in permutations("abcdx", size)):
        assert positions(names, among).tolist() == ["abcd".find(name) for name in names]
