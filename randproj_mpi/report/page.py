"""An HTML page in one file, which asks for nothing from outside. All text is escaped here."""

import base64
import io
import warnings
from collections.abc import Iterable
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from randproj_mpi.io import durable

MOST_BARS, MOST_LISTED = 30, 200
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; font-size: 1.25rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #ddd }
figure { margin: 1.2rem 0 } img { max-width: 100% } figcaption { color: #555; font-size: .9rem }
.good, .bad, .plain { padding: .5rem .8rem; border-left: .35rem solid #777; background: #f3f3f3 }
.good { border-color: #0072B2; background: #eaf4fa } .bad { border-color: #D55E00; background: #fcefe6 }
</style>
"""


def shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.7g}"
    return "–" if value is None else f"{value:,}" if type(value) is int else str(value)


class Page:
    """Its figures are also written beside it, as PNG or SVG files."""

    def __init__(self, title: str, folder: Path, picture_format: str, name: str = "index.html") -> None:
        self.folder, self.path, self._format = folder, folder / name, picture_format
        self._parts = [_HEAD, f"<title>{escape(title)}</title>", f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str, tone: str = "") -> None:
        self._parts.append(f'<p class="{tone}">{escape(text)}</p>')

    def table(self, header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
        def line(tag: str, cells: Iterable[object]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        lines = [line("th", header), *(line("td", row) for row in rows)]
        self._parts += ['<div class="scroll"><table>', *lines, "</table></div>"]

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        picture = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # names in any script still show in the tables
            figure.savefig(picture, format=self._format, dpi=130, bbox_inches="tight")
        self._write(self.folder / f"{name}.{self._format}", picture.getvalue())
        kind = "svg+xml" if self._format == "svg" else "png"
        source = f"data:image/{kind};base64,{base64.b64encode(picture.getvalue()).decode()}"
        image = f'<img src="{source}" width="{100 * figure.get_figwidth():.0f}" alt="{escape(caption)}">'
        self._parts.append(f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>")

    def save(self) -> None:
        self._write(self.path, "\n".join([*self._parts, "</html>\n"]).encode(errors="replace"))

    def _write(self, path: Path, content: bytes) -> None:
        with durable.replacing(path) as stream:
            stream.write(content)
