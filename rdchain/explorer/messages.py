"""What passes between the server and the page.

A message to the page has the lengths of a JSON header and of its arrays, and then those two. Several may be
joined. From the page comes one JSON object, whose keys are those of `_REQUESTS`.
"""

import json
import math
import struct
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

MOST_REQUEST_BYTES = 2**17
TOPICS = ("model", "status", "run", "theory", "map")
_MOST_POINTS = 256


def encoded(topic: str, content: Mapping[str, Any]) -> bytes:
    """JSON has no NaN or infinity, so outside arrays these become null."""
    parts: list[bytes] = []
    length = 0

    def plain(value: Any) -> Any:
        nonlocal length
        if isinstance(value, np.ndarray):
            place = {"array": value.dtype.name, "offset": length, "length": value.size}
            parts.extend([value.tobytes(), bytes(-value.nbytes % 8)])
            length += value.nbytes + len(parts[-1])
            return place
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        value = value.item() if isinstance(value, np.generic) else value
        return None if isinstance(value, float) and not math.isfinite(value) else value

    header = json.dumps(plain({"topic": topic, **content})).encode()
    # A typed array must start at a multiple of its elements' size.
    header += b" " * (-len(header) % 8)
    return b"".join([struct.pack("<II", len(header), length), header, *parts])


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool)


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**53


def _is_pair(test: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and len(value) == 2 and all(map(test, value))


def _is_stroke(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and value.keys() == {"species", "points", "radius", "amount", "removes", "is_new"}
        and _is_text(value["species"])
        and isinstance(value["points"], list)
        and 0 < len(value["points"]) <= _MOST_POINTS
        and all(map(_is_pair(lambda part: _is_number(part) and -1 <= part <= 2), value["points"]))
        and _is_number(value["radius"])
        and 0 < value["radius"] <= 1
        and (value["amount"] is None or (_is_number(value["amount"]) and value["amount"] > 0))
        and _is_flag(value["removes"])
        and _is_flag(value["is_new"])
    )


_REQUESTS: dict[str, Callable[[Any], bool]] = {
    "drawn": lambda value: isinstance(value, list) and all(topic in TOPICS for topic in value),
    "serial": _is_count,
    # A table could name a file, so a value is only ever a number or a formula.
    "set": lambda value: (
        isinstance(value, dict) and all(_is_text(one) or _is_number(one) for one in value.values())
    ),
    "add": _is_text,
    "reset": _is_flag,
    "restart": _is_flag,
    "play": _is_flag,
    "speed": lambda value: _is_number(value) and 1 / 64 <= value <= 64,
    "log": _is_flag,
    "slice": _is_count,
    "map": _is_pair(_is_text),
    "paint": _is_stroke,
}


class BadRequestError(ValueError):
    """A message that the page would never send."""


def request_in(text: str | None) -> dict[str, Any]:
    try:
        request = json.loads(text or "")
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        raise BadRequestError("a message must be one JSON object")
    for key, value in request.items():
        if key not in _REQUESTS:
            raise BadRequestError("a message has an unknown key")
        if not _REQUESTS[key](value):
            raise BadRequestError(f"a message has a wrong value for {key}")
    return request
