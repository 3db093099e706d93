"""From markers to what a photodiode or a microphone picked up."""
