"""A pipeline joined to its source and its sinks: live, or on a whole recording."""
