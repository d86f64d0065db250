import pickle

import precise_ortho as po

from ..cases import case


def test_figures_pickle():
    copy = pickle.loads(pickle.dumps(case("test1").plot()))
    assert len(copy.axes) == 2 and copy._repr_png_().startswith(b"\x89PNG")


def test_a_figure_has_its_three_panels():
    figure = po.expand_moments([1, 0, 1, "0.1", 3], "normal").plot()
    assert [(axes.get_title(), axes.get_yscale()) for axes in figure.axes[:2]] == [
        ("Density", "linear"),
        ("Tails", "log"),
    ]
    assert len(figure.axes) == 3 and figure._repr_png_().startswith(b"\x89PNG")
