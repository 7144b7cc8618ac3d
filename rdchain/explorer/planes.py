"""Which axes of a plane or a box the page shows."""

from rdchain.model.scenario import DEPTH, Domain


def shown_axes(domain: Domain, layer: int | None) -> tuple[list[int], int]:
    """Return the axes across, upright and into the screen, as the figures lay them, and the layer shown."""
    order = [at for at, axis in enumerate(domain.axes) if axis != DEPTH]
    if DEPTH in domain.axes:
        order.insert(1, domain.axes.index(DEPTH))
    layers = domain.cells[order[2]] if len(order) == 3 else 1
    return order, layers // 2 if layer is None else min(layer, layers - 1)
