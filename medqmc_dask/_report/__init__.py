"""What users read: results, MAE, plots and tables."""
