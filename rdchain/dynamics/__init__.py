"""What a well-mixed model does in the long run: its exponents and orbit diagrams."""
