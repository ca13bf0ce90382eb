"""The dr-opt command."""
