"""SpikeNet 1 (Jing et al., JAMA Neurology 2020), with weights that the user brings."""
