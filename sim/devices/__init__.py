"""Amplifiers, through BrainFlow, as LSL streams."""
