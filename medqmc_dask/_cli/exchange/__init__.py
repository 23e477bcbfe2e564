"""The files that go to a model that runs elsewhere, and that come back from it."""
