"""Whether every species lasts, from proofs and from runs."""
