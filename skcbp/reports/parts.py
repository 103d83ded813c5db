"""What a report is made of. All text is plain: each rendering escapes it for itself."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any

from skcbp import __version__

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 11,  # Six inches across a phone then still give 9 pixels.
    "text.usetex": False,
    "svg.fonttype": "none",  # The browser sets the text, so labels in any script can be read.
    "svg.hashsalt": "skcbp",  # The same figure gives the same bytes.
}


@dataclass(frozen=True)
class Table:
    """Cells of text under a header. The first ``n_labels`` columns name the row.

    A row with fewer cells than the header ends in a remark, which spans the columns that are left.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1


@dataclass(frozen=True)
class Figure:
    """A picture, which is drawn only when it is shown or saved. Text leaves it out.

    Attributes
    ----------
    title : str
    draw : callable
        Takes an empty matplotlib figure and draws on it. A user's label goes through
        `skcbp.plotting.axes.literal`.
    size : (float, float)
        In inches. Much more than six across is too small to read on a phone.
    is_small : bool
        Whether it stands in a grid with the small figures next to it.
    """

    title: str
    draw: Callable[[Any], object]
    size: tuple[float, float] = (6.0, 3.6)
    is_small: bool = False

    def to_bytes(self, format: str = "png", *, titled: bool = True) -> bytes:
        """The picture as a file of this format, such as png, pdf or svg."""
        self.write(file := BytesIO(), format, titled=titled)
        return file.getvalue()

    def write(self, file: Any, format: str, *, titled: bool = True) -> None:
        """Write the picture to a binary file, or as a page of matplotlib's ``PdfPages``."""
        import matplotlib.figure  # Most runs draw nothing. Without pyplot, no display is needed.

        from skcbp.plotting.axes import literal

        is_svg = format == "svg"
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            if is_svg:
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure = matplotlib.figure.Figure(self.size, dpi=200, layout="constrained")
            self.draw(figure)
            if titled:
                figure.suptitle(literal(self.title), fontsize="medium", wrap=True)
            undated: dict[str, Any] = {"metadata": {"Date": None}} if is_svg else {}
            figure.savefig(file, format=format, **undated)


@dataclass(frozen=True)
class Section:
    """A title over paragraphs, tables and figures. One with nothing to show is left out.

    Text gives a section that ``is_detail`` only on request.
    """

    title: str
    parts: Sequence[str | Table | Figure]
    is_detail: bool = False


@dataclass(frozen=True)
class Methods:
    """How the figures came about: what a reader needs to repeat them, and to cite."""

    text: str
    seed: int | None = None
    citations: Sequence[str] = ()

    def paragraph(self) -> str:
        seed = "" if self.seed is None else f", with the random seed {self.seed}"
        return f"{self.text} Computed by skcbp {__version__}{seed}.".lstrip()
