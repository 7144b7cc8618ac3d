"""The one driver that steps every system through time, with its methods and hooks."""
