"""What a section of the page is made of. `page.html` says how each looks, and escapes its text."""

import base64
import io
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageOps

from rdchain.plots.figures import draw
from rdchain.plots.look import Look
from rdchain.plots.movies import animate

Block = dict[str, Any]
_BORDER = 15


@dataclass
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    """For the top of the page."""
    missing: str | None = None
    """Why it does not apply, or stops short."""

    def say(self, *sentences: str) -> None:
        self.blocks += [{"kind": "text", "text": sentence} for sentence in sentences if sentence]

    def table(self, heading: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        """Numbers get six digits."""
        if rows:
            cells = [[f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row] for row in rows]
            self.blocks.append({"kind": "table", "heading": heading, "rows": cells})

    def equation(self, parts: Sequence[Markup]) -> None:
        self.blocks.append({"kind": "equation", "parts": parts})

    def listing(self, text: str) -> None:
        self.blocks.append({"kind": "listing", "text": text})

    def figure(self, result: Any, caption: str, **options: Any) -> None:
        figure = draw(result, options, Look(title=""))
        self.blocks.append({"kind": "image", "source": _picture(figure, crop=True), "caption": caption})

    def movie(self, run: Any, caption: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            last_frame = animate(run, path := Path(folder, "run.mp4")).figure
            source = _embedded("video/mp4", path.read_bytes())
        poster = _picture(last_frame, crop=False)
        self.blocks.append({"kind": "movie", "source": source, "poster": poster, "caption": caption})


def _picture(figure: Figure, *, crop: bool) -> str:
    """The white border is cut from the pixels, since matplotlib would draw twice to find it."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    if crop:
        image = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), _BORDER, "white")
    image.save(picture := io.BytesIO(), "PNG")
    return _embedded("image/png", picture.getvalue())


def _embedded(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
