"""Heavy steps in processes of their own, so that they share no interpreter with the fast lane."""
