import json
import sys
from dataclasses import dataclass

import pytest

from medqmc_dask._cli.main import main
from tests.cli.files import MODEL


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not JSON")

        return json.loads(self.out, parse_constant=refuse)

    def refused(self, *words):
        """Check that this was bad input, told in a message with these words."""
        assert (self.code, self.out) == (2, ""), self.err
        assert "Traceback" not in self.err
        for word in words:
            assert word in self.err


@pytest.fixture
def medqmc(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in a folder that holds model.py."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)

    def run(*arguments, code=None):
        path, modules = sys.path[:], set(sys.modules)
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        sys.path[:] = path
        for name in set(sys.modules) - modules:
            if str(vars(sys.modules[name]).get("__file__")).startswith(str(tmp_path)):
                del sys.modules[name]
        outcome = Outcome(stop.value.code, *capsys.readouterr())
        assert code in (None, outcome.code), outcome.err
        return outcome

    return run
