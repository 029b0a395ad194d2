"""How links and sensors differ from their usual levels, and the places that explain the difference."""
