"""TOML files, overrides and data files, checked and turned into a scenario."""
