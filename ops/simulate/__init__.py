"""The designs of simulation studies."""
