"""Keys of a study file that were typed below a [table] line, and so belong to that table."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from medqmc_dask._text.names import plain


@dataclass(frozen=True)
class StrayKey:
    """A key in a table that has the name of one of the file's own. It may still be meant there."""

    key: str
    table: str
    value: object

    @property
    def is_number_or_flag(self) -> bool:
        """Whether its value can name neither a distribution nor a method."""
        return isinstance(self.value, int | float)

    @property
    def advice(self) -> str:
        return (
            f"{self.key!r:.80} stands under [{self.table:.80}], and so belongs to that table. To "
            "set it for the file, move it above the first [table]."
        )


def stray_keys(content: object, known: Collection[str], under: str = "") -> Iterator[StrayKey]:
    """The ``known`` keys in the tables of a file's ``content``, at any depth."""
    if not isinstance(content, dict):
        return
    for key, value in content.items():
        if under and plain(key) in known:
            yield StrayKey(key, under, value)
        yield from stray_keys(value, known, f"{under}.{key}" if under else key)
