"""What follows from a solution: losses, covariance, observability and change detection."""
