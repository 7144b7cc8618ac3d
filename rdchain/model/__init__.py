"""The frozen scenario, and what can be read from its formulas."""
