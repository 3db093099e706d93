"""The whole live path: start-up, latency, load, endurance and the viewer."""
