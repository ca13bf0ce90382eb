"""What the page can ask of a worker. Each task calls the library and words the outcome."""
