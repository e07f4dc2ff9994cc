"""The class of the figures that mcsec makes. A figure that the user made is never one."""

from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from mcsec.numerics.importing import importing

_PRINT_DPI = 300
_TRUETYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}


class JournalFigure(Figure):
    """A figure that is saved at 300 dpi and without Type 3 fonts, which journals refuse.

    Matplotlib takes the type of font only from its global settings, which belong to the user.
    """

    @importing()
    def savefig(self, fname: Any, **options: Any) -> None:
        if mpl.rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", _PRINT_DPI)
        # PdfPages embeds its fonts only when it closes, so its letters are drawn as outlines.
        is_pages = hasattr(fname, "get_pagecount")
        outlined = [x for x in self.findobj(Text) if not x.get_path_effects()] if is_pages else []
        for text in outlined:
            text.set_path_effects([Normal()])
        try:
            with mpl.rc_context({} if is_pages else _TRUETYPE):
                super().savefig(fname, **options)
        finally:
            for text in outlined:
                text.set_path_effects([])
