"""The volume that is searched: its cells, its regions and its anatomy."""
