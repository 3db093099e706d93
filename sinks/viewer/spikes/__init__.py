"""The parts of the panel for spikes, dipoles and waves."""
