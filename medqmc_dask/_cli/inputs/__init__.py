"""From the text of an option or a study file to the objects that the entry points take."""
