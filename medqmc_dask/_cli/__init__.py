"""The command line, which only translates: options and study files in, text and JSON out.

``main`` collects the ``commands``. They turn what the user typed into Python objects with
``inputs``, call the library, and print through ``output``. ``exchange`` holds the CSV files of
``medqmc design`` and ``medqmc estimate``.
"""
