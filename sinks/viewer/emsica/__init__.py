"""The parts of the EMSICA panel."""
