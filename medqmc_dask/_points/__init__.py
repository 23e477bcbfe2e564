"""Point sets: lattices, nets, random streams, folds, widening and rotations."""
