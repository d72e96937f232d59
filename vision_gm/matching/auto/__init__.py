"""`method="auto"`: several solvers are tried and polished, and the best answer is kept."""
