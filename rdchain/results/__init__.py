"""The datasets and files that hold results."""
