"""Stage maps: band intensity between a cue and the onset of movement."""
