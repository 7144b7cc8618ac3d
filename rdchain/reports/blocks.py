"""What a section of the page is made of. `page.html` says how each looks, and escapes its text."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from markupsafe import Markup

from rdchain.plots.figures import plot

Block = dict[str, Any]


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
            cells = [
                [f"{cell:.6g}".replace("-", "−") if isinstance(cell, float) else cell for cell in row]
                for row in rows
            ]
            self.blocks.append({"kind": "table", "heading": heading, "rows": cells})

    def equation(self, parts: Sequence[Markup]) -> None:
        self.blocks.append({"kind": "equation", "parts": parts})

    def listing(self, text: str) -> None:
        self.blocks.append({"kind": "listing", "text": text})

    def figure(self, result: Any, caption: str, **options: Any) -> None:
        figure = plot(result, **options)
        figure.suptitle("")
        figure.savefig(picture := io.BytesIO(), format="png", bbox_inches="tight")
        self.embed("image", "image/png", picture.getvalue(), caption)

    def embed(self, kind: str, media_type: str, content: bytes, caption: str) -> None:
        source = f"data:{media_type};base64,{base64.b64encode(content).decode()}"
        self.blocks.append({"kind": kind, "source": source, "caption": caption})
