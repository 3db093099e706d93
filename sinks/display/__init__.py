"""How a variable is shown, decided from its schema. The viewer and the report both follow this."""
