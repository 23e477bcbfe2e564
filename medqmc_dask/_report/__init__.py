"""What users read: a verb's `Result`, and the analysis, tables and figures of a study.

A Dataset is loaded by ``datasets``, and ``measures`` turns it into plain arrays. From those,
``tables``, ``records`` (JSON) and ``spreadsheets`` (CSV) make the text that ``report`` writes. For
a figure, ``curves`` picks the numbers, ``layouts`` the panels, and ``drawing`` draws them.
"""
