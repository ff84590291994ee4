"""`init`: from a folder of files to a `panel.toml`."""
