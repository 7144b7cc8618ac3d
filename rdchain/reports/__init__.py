"""A scenario and all that applies to it, on one page."""
