"""Where results go: ZeroMQ, the results file and the viewer."""
