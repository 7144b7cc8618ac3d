"""Many runs of one scenario, on this machine or on a cluster, to one dataset of their summaries."""
