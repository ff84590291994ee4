"""Tests, criteria and autoregressions."""
