"""From equations to cached machine code."""
