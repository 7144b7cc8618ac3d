"""The live page of `rdchain explore`. docs/architecture.md describes its parts."""
