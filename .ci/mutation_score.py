"""Fails unless the tests kill 95% of the mutants. A mutant that no test reaches counts as alive."""

import json
import sys
from pathlib import Path

counts = json.loads(Path(sys.argv[1]).read_text())
killed = counts["killed"] + counts["timeout"]
total = counts["total"]
print(f"{killed} of {total} mutants killed ({killed / total:.1%}), {counts['timeout']} of them by a timeout")
sys.exit(killed < 0.95 * total)
