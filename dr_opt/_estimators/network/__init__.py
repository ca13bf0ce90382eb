"""The network behind the neural filter, on plain arrays: its form, its training, its limits."""
