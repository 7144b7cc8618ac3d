"""Passes over the cells of each frame: for its energies, and for the check that frames are close enough."""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.elementary import log
from rdchain.codegen.ir import FLOAT, INT, pointer
from rdchain.codegen.lanes import absolute, lane_max, lane_product, lane_sum, larger, load, smaller
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import offset

_CHUNK = 8 * LANES


def _volterra(values: Any, scale: float) -> float:
    """Return Σ (r - 1 - ln r) over one chunk, where r = scale·value.

    Logarithms are slow. Near r = 1 a series takes their place, and elsewhere one is taken of the product.
    """
    total = series = farthest = 0.0
    product = least = 1.0
    for i in range(0, _CHUNK, LANES):
        ratio = scale * load(values, i)
        d = ratio - 1.0
        series += d * d * (1 / 2 - d * (1 / 3 - d * (1 / 4 - d * (1 / 5 - d * (1 / 6 - d * (1 / 7))))))
        total, product = total + d, product * ratio
        farthest, least = larger(absolute(d), farthest), smaller(ratio, least)
    if lane_max(farthest) < 0.01:
        return lane_sum(series)
    if lane_max(farthest) < 1e4 and -lane_max(0.0 - least) > 1e-4:
        return lane_sum(total) - log(lane_product(product))
    result = lane_sum(total)
    for i in range(_CHUNK):
        result -= log(scale * values[i])
    return result


def moments(frames: Any, count: int, cells: int, rest: float, out: Any) -> None:
    """Fill out[3][frame] with the mean, Σ (u - mean)², and if `rest` is positive, Σ (r - 1 - ln r)."""
    whole = cells - cells % _CHUNK
    for frame in range(count):
        values, sums = offset(frames, frame * cells), 0.0
        # Sums are taken about the first value, so that a uniform frame has exactly no spread.
        for i in range(0, whole, LANES):
            sums += load(values, i) - values[0]
        total, squares, volterra = lane_sum(sums), 0.0, 0.0
        for i in range(whole, cells):
            total += values[i] - values[0]
        mean = values[0] + total / cells
        for i in range(0, whole, LANES):
            squares += (load(values, i) - mean) * (load(values, i) - mean)
        for i in range(0, whole if rest > 0 else 0, _CHUNK):
            volterra += _volterra(offset(values, i), 1 / rest)
        spread = lane_sum(squares)
        for i in range(whole, cells):
            spread += (values[i] - mean) ** 2
            volterra += values[i] / rest - 1 - log(values[i] / rest) if rest > 0 else 0.0
        out[frame], out[count + frame], out[2 * count + frame] = mean, spread, volterra


def turns(values: Any, species: int, count: int, cells: int, out: Any) -> None:
    """Fill out[species][frame] with the least and the greatest of values[species][frame][cell], and with the
    largest second difference in the cells that turn at the frame before."""
    for row in range(species * count):
        now = offset(values, row * cells)
        least, greatest, turn = now[0], now[0], 0.0
        for i in range(cells):
            least, greatest = smaller(now[i], least), larger(now[i], greatest)
        for i in range(cells if row % count > 1 else 0):
            before, after = now[i - cells] - now[i - 2 * cells], now[i] - now[i - cells]
            turn = larger(abs(after - before) * ((before > 0) != (after > 0)), turn)
        out[3 * row], out[3 * row + 1], out[3 * row + 2] = least, greatest, turn


def functions() -> Functions:
    array, whole = pointer(FLOAT), INT
    return {
        "moments": (moments, (array, whole, whole, FLOAT, array)),
        "turns": (turns, (array, whole, whole, whole, array)),
    }
