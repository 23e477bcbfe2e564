"""A file for each verb, and what the verbs share."""
