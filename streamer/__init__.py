"""Moving samples: descriptions, chunks, the clock, the LSL inlet, steps and the engine."""
