"""From sensors to the signals of regions in the brain."""
