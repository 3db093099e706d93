"""The viewer's main window: its tool bar, tabs and status bar, and the messages that feed it."""
