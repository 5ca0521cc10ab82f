import re
import subprocess
import sys
from pathlib import Path


def test_damaged_input_gives_a_result_or_a_clear_error(tmp_path):
    command = [sys.executable, "-m", "tests.fuzz.run", "--cases", "60", "--keep", str(tmp_path)]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr[-3000:]
    counts = re.findall(r"(\d+) read, (\d+) refused", run.stdout)
    assert len(counts) == 12
    assert all(int(read) and int(refused) for read, refused in counts), run.stdout
