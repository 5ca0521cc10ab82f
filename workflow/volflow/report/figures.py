"""Draw plots as PNG and PDF, on as many cores as the job has."""

import ctypes
import io
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial

import matplotlib
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator
from PIL import Image

from volflow.report import font, style
from volflow.report.blocks import Plot

_DPI = 130
_AT_ONCE = 64  # figures in memory
_TITLE, _PAD = 0.26, 0.04  # inches
_waiting: list[Figure] = []  # forked workers inherit them


def drawn(plots: Sequence[Plot]) -> Generator[tuple[bytes, bytes]]:
    """Yield each plot's PNG and PDF."""
    with font.ascii_family() as family:
        for start in range(0, len(plots), _AT_ONCE):
            with matplotlib.rc_context(style.SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
                warnings.filterwarnings("ignore", "Glyph .* missing from font")
                _waiting[:] = map(_figure, plots[start : start + _AT_ONCE])
                files = _render_all(family)
            _waiting.clear()
            yield from files


def _figure(plot: Plot) -> Figure:
    figure = Figure((style.WIDTH, plot.height), _DPI)
    figure.text(0.005, 1 - _PAD / plot.height, plot.title, va="top", fontsize=11)
    plot.draw(figure)
    return figure


def _render_all(family: str) -> list[tuple[bytes, bytes]]:
    """The figures hold all their data, so workers never call polars, whose threads a fork loses."""
    render = partial(_render, family)
    workers = min(int(os.environ.get("POLARS_MAX_THREADS") or 1), len(_waiting))
    order = sorted(range(len(_waiting)), key=lambda index: -len(_waiting[index].axes))
    if workers > 1 and sys.platform == "linux":
        warnings.filterwarnings("ignore", ".*fork()")
        forking = multiprocessing.get_context("fork")
        # Some containers have no semaphores, or allow no more processes.
        with suppress(OSError), ProcessPoolExecutor(workers, forking, _end_with_parent) as pool:
            files = dict(zip(order, pool.map(render, order), strict=True))
            return [files[index] for index in sorted(files)]
    return list(map(render, sorted(order)))


def _end_with_parent() -> None:
    """Otherwise the workers of a job that is killed would wait for ever."""
    set_parent_death_signal = 1
    ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)


def _render(family: str, index: int) -> tuple[bytes, bytes]:
    figure, png, pdf = _waiting[index], io.BytesIO(), io.BytesIO()
    canvas = FigureCanvasAgg(figure)
    plain = all(text.get_text().isascii() for text in figure.findobj(Text))
    matplotlib.rcParams["font.sans-serif"] = [family if plain else font.FAMILY]
    if figure.axes:  # a chart has none, and has placed everything
        _lay_out(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    pixels = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())  # type: ignore[no-untyped-call]
    pixels.convert("RGB").save(png, "png", dpi=(_DPI, _DPI), compress_level=3)
    for axes in figure.axes:  # the PDF takes the labels' places from the picture
        for axis in (axes.xaxis, axes.yaxis):
            place = axis.label.get_transform().transform(axis.label.get_position())
            axis.set_label_coords(*axes.transAxes.inverted().transform(place))
    FigureCanvasPdf(figure).print_pdf(pdf, metadata={"CreationDate": None})  # type: ignore[no-untyped-call]
    return png.getvalue(), pdf.getvalue()


def _lay_out(figure: Figure) -> None:
    """Place ticks and axes once. Left alone, each drawing would work them out many times."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            _fix_ticks(axis)
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)
    legend = sum(each.get_window_extent().y1 for each in figure.legends) / figure.bbox.height
    top = 1 - _TITLE / figure.get_figheight()
    figure.tight_layout(pad=0.4, h_pad=0.8, w_pad=1.2, rect=(0, legend, 1, top))


def _fix_ticks(axis: Axis) -> None:
    formatter, (low, high) = axis.get_major_formatter(), sorted(axis.get_view_interval())
    if isinstance(formatter, FixedFormatter):  # it shares its ticks with an axis that is done
        return
    places, slack = axis.get_majorticklocs(), 1e-9 * (high - low)
    labels = formatter.format_ticks(list(places))
    seen = [index for index, at in enumerate(places) if low - slack <= at <= high + slack]
    fixed = FixedFormatter([labels[index] for index in seen])
    fixed.set_offset_string(formatter.get_offset())
    axis.set_major_locator(FixedLocator(list(places[seen])))
    axis.set_major_formatter(fixed)
