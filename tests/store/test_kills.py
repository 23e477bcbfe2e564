import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "scripts" / "kill_study.py"


def test_a_store_survives_kills_while_it_is_created_extended_and_filled_and_in_pilots():
    run = subprocess.run([sys.executable, SCRIPT, "--kills", "6"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    *in_study, in_pilots = (int(line.split()[0]) for line in run.stdout.splitlines()[:-1])
    assert (sum(in_study), in_pilots) == (3 * 6, 6)
