"""EMSICA: independent components whose maps lie on the cortex."""
