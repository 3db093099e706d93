"""What a channel is: its label, type, unit and position, and the user's corrections."""
