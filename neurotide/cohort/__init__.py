"""One pipeline on many recordings: finding them, sharing out the work, and the summary table."""
