"""The repository, its schema, commits and migrations."""
