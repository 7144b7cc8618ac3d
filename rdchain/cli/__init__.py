"""The rdchain command: arguments in, tables and progress out."""
