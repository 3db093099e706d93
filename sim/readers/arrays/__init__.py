"""MATLAB and NumPy files: named arrays, and the structures of FieldTrip and EEGLAB."""
