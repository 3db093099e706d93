"""Signal quality: faults of electrodes, and artefacts."""
