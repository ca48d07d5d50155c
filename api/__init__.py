"""Find the routes a crowd travels most, without learning any one person's route."""
