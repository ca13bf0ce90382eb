"""What is stored of an estimator: the file, the plant it is for, and the state by name."""
