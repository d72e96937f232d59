"""What the solvers share: assignment, Sinkhorn, Frank-Wolfe, gradients and starts."""
