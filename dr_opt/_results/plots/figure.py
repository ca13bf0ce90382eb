"""The figure that `.plot()` returns. Importing this module imports Matplotlib."""

import importlib
import io

from matplotlib.figure import Figure


class _ShownOnce(Figure):
    """A notebook shows a cell's value and then every open figure; this one appears only once."""

    def _ipython_display_(self) -> None:
        from matplotlib import pyplot

        display = importlib.import_module("IPython.display")
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=2 * self.dpi)
        display.display(display.Image(picture.getvalue(), retina=True))
        pyplot.close(self)


def new_figure(size: tuple[float, float], *, managed: bool) -> Figure:
    """An empty figure; `pyplot.show()` shows it if it is `managed`."""
    if not managed:
        return Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)
