"""Fault diagnosis and advice on instruments."""
