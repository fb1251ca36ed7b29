"""Private. Terms, theories, recipes, finite bases and refinement."""
