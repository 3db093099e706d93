"""Lab Streaming Layer: finding and following streams, and reading them into chunks."""
