"""Function spaces, and what needs one: worst-case errors, CBC and bounds. Also vector files."""
