"""Bundled plants, written on the public interface of dr_opt alone."""
