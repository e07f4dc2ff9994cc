"""Reading a figure as its reader would."""

import json

import numpy as np
from matplotlib.legend import Legend
from matplotlib.text import Text


def with_study(results, **keys):
    return results.assign_attrs(study=json.dumps(json.loads(results.study) | keys))


def curves(ax):
    return {line.get_label(): line for line in ax.lines if "_No " not in line.get_label()}


def marks(ax, word):
    return [artist for artist in (*ax.lines, *ax.patches) if word in artist.get_label()]


def words(axes):
    return "\n".join(text.get_text() for text in np.ravel(axes)[0].figure.findobj(Text))


def assert_fits(figure, legend):
    figure.draw_without_rendering()
    box = legend.get_window_extent()
    assert figure.bbox.contains(*box.p0)
    assert figure.bbox.contains(*box.p1)
    assert not any(box.overlaps(ax.bbox) for ax in figure.axes)


def legend_of(ax):
    (legend,) = ax.figure.findobj(Legend)
    return [text.get_text() for text in legend.texts if text.get_text().strip()]
