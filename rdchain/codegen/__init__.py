"""From formula trees to cached machine code."""
