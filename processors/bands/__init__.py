"""Band dominance from wavelet skeletons (doi:10.21883/PJTF.2020.11.49498.18023)."""
