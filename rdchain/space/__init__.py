"""Cells, faces and the fields that live on them."""
