"""Files for other programs: recordings, events, components and tomograms."""
