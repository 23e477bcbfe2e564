"""The verbs, such as ``integrate`` and ``run_study``, each in a file of its name.

A verb that gives one result defines a `Statistic`. ``call.py`` checks the call, ``joint.py`` runs
its slices, and ``stages.py`` has the loop over sizes. A verb that fills a grid of cells, such as a
study, makes a `Request` in ``request.py``.
"""
