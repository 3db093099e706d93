"""Running steps: the plan, the lanes, and a live run with its status."""
