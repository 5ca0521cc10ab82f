"""A small copy of the figures' font. Each PDF parses all of a font in order to embed part of it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fontTools import subset  # type: ignore[import-untyped]
from matplotlib import font_manager

FAMILY = "DejaVu Sans"  # it comes with matplotlib
_UNNEEDED = ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]  # kerning is in `kern` too


@contextmanager
def ascii_family() -> Iterator[str]:
    """Yield the name of a font that has the ASCII characters alone."""
    options = subset.Options(legacy_kern=True, hinting=False, name_IDs=["*"])
    options.drop_tables += _UNNEEDED
    subsetter, fonts = subset.Subsetter(options), font_manager.fontManager.ttflist
    subsetter.populate(unicodes=range(32, 127))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "letters.ttf")
        with subset.load_font(
            str(font_manager.findfont(FAMILY)), options, dontLoadGlyphNames=True
        ) as font:
            subsetter.subset(font)
            subset.save_font(font, path, options)
        # matplotlib remembers where it found a name, so each copy has its own.
        entry = font_manager.FontEntry(str(path), name=path.parent.name, size="scalable")
        fonts.append(entry)
        try:
            yield entry.name
        finally:
            fonts.remove(entry)
