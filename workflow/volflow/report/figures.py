"""Draw a plot and write it as PNG and PDF."""

import io
import warnings
from pathlib import Path

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from volflow import storage
from volflow.report import style
from volflow.report.blocks import Plot

_DPI = 130


def write_figure(plot: Plot, folder: Path) -> bytes:
    """Write both files, and return the PNG for the page."""
    with matplotlib.rc_context(style.SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure((style.WIDTH, plot.height), _DPI, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        figure.suptitle(plot.title, x=0.005, ha="left", fontsize=11)
        plot.draw(figure)
        canvas.draw()  # type: ignore[no-untyped-call]
        png, pdf = io.BytesIO(), io.BytesIO()
        pixels = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())  # type: ignore[no-untyped-call]
        pixels.convert("RGB").save(png, "png", dpi=(_DPI, _DPI), compress_level=4)
        figure.set_layout_engine(None)  # laying out costs more than drawing, so do it once
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    storage.write_bytes(png.getvalue(), folder / f"{plot.name}.png")
    storage.write_bytes(pdf.getvalue(), folder / f"{plot.name}.pdf")
    return png.getvalue()
