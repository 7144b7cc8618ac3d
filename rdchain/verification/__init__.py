"""Whether a result is the model's or the numerics'."""
