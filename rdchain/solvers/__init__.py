"""Time steppers and their linear algebra. They know arrays, not species or files."""
