"""Tomography and EMSICA."""
