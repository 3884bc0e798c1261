import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edgemarl.data.numbering import by_first_appearance


@given(st.lists(st.integers(0, 2**64 - 1) | st.integers(0, 9) | st.sampled_from([2**63, 2**63 + 1]), max_size=300))
def test_ids_are_numbered_in_the_order_of_their_first_appearance(ids):
    known = {}
    expected = [known.setdefault(each, len(known)) for each in ids]
    assert by_first_appearance(np.array(ids, np.uint64)).tolist() == expected


def test_ids_may_be_signed_and_need_not_be_contiguous():
    assert by_first_appearance(np.array([5, 0, -1, 0, 5, 0, 0], np.int32)[::2]).tolist() == [0, 1, 0, 2]
