"""The results file; docs/file-format.md is its specification."""
