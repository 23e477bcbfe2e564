"""Results: the dataset schema, the store, analysis and plots."""
