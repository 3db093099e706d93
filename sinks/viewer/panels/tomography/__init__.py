"""The panel of `tomography`."""
