"""Entry points: check the input, plan the work, run it and assemble the result."""
