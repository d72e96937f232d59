"""Thin-plate splines: fitting, robust fitting and resampling."""
