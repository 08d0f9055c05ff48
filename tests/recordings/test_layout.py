import numpy as np
import pytest

from evokd.errors import EvokdError
from evokd.recordings.layout import Layout


def test_a_matrix_numbers_its_rows_or_its_columns_first():
    rows = ["ABC", "DEF"]
    assert [*map("".join, Layout.matrix(rows).groups.values())] == ["ABC", "DEF", "AD", "BE", "CF"]
    assert [*map("".join, Layout.matrix(rows, columns_first=True).groups.values())] == ["AD", "BE", "CF", "ABC", "DEF"]


def test_lit_follows_the_groups_whatever_their_codes():
    layout = Layout({40: ["yes", "no"], 7: ["stop"]})
    assert layout.symbols == ("no", "stop", "yes")
    assert layout.lit(np.array([7, 40])).tolist() == [[False, True, False], [True, False, True]]


def test_only_a_row_and_a_column_single_out_a_symbol():
    assert [Layout.matrix().symbol_lit_by(codes) for codes in ([2, 9], [2], [1, 2], [])] == ["I", None, None, None]


def test_a_repetition_is_one_flash_of_each_code():
    assert (Layout.matrix().flashes_per_repetition, Layout.single("ABCDEFGHI").flashes_per_repetition) == (12, 9)


def test_ragged_and_trivial_layouts_are_refused():
    with pytest.raises(EvokdError, match="as long"):
        Layout.matrix(["ABC", "DE"])
    with pytest.raises(EvokdError, match="two different symbols"):
        Layout.single("A")
