"""The store: its format, its journal, what identifies a study, and merging."""
