"""Commands that run a live pipeline, or watch one."""
