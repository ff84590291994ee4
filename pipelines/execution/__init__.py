"""Dask, clusters, memory and plans: how blocks are run, whatever they hold."""
