"""A figure on which names and labels are shown as typed. Importing this loads matplotlib."""

from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text


class PlainFigure(Figure):
    """Takes no text for TeX, so a variable may be called $Y_O_2$."""

    def draw(self, renderer: RendererBase) -> None:
        """Draw the figure. The numbers on logarithmic axes, which matplotlib writes, stay TeX."""
        for text in self.findobj(Text):
            if "$" in text.get_text():
                is_number = text.get_text().startswith("$\\mathdefault{")
                text.set(parse_math=is_number, usetex=False)
        super().draw(renderer)
