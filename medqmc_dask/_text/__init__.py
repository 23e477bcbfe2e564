"""Text that users type, save and see: files, names, typed fields and the terminal."""
