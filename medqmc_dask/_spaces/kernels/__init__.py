"""The compiled loops of θ, worst-case errors and CBC."""
