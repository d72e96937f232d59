"""Image files: `read` and `write`, and a decoder for each family of formats."""
