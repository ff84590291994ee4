"""`panel.toml` as typed values, and the wording of errors and summaries."""
