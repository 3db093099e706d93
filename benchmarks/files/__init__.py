"""Reading, analysing and reviewing long recordings."""
