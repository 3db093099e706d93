"""Trials around markers or triggers. `stages` and `decode` find theirs with the same parts."""
