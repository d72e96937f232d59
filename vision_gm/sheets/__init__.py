"""A sheet of cells: its lines, the grid that they make, and each cell's image."""
