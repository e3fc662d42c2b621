"""Names in any script are readable on a picture."""

import io

import pytest
from matplotlib.figure import Figure

from firecontact._report.fonts import make_readable


@pytest.mark.filterwarnings("error")  # Matplotlib warns of each letter that it draws as a box.
@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("joint é", {"joint é"}),
        ("𝒜", {"𝒜"}),  # It is in one of Matplotlib's fonts, but not in the default one.
        ("密封圈 2", {"密封圈 2", "<U+5BC6 U+5C01 U+5708> 2"}),
    ],
)
def test_no_letter_is_drawn_as_a_box(name, shown):
    figure = Figure()
    text = figure.text(0.1, 0.5, name)
    make_readable(figure)
    figure.savefig(io.BytesIO(), format="png")
    assert text.get_text() in shown and (len(figure.texts) == 2) == (text.get_text() != name)
