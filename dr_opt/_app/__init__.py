"""The workbench: a server on loopback, its page, and the workers that do its jobs."""
