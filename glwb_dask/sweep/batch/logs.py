"""Why a job ended, from its logs."""

import re
from contextlib import suppress
from pathlib import Path

_TAIL_BYTES, _LINES_QUOTED, _LONGEST_LINE = 20_000, 3, 250
_TELLING = re.compile(r"error|kill|cancel|limit|exceed|memory|denied|no such|not found|TERM_|interrupted|warning", re.I)


def log_ending(*logs: Path) -> str:
    """The last lines of each that speak of trouble, or else its very last."""
    quoted = []
    for log in logs:
        with suppress(OSError), log.open("rb") as file:
            file.seek(max(log.stat().st_size - _TAIL_BYTES, 0))
            lines = [line.strip() for line in file.read().decode(errors="replace").splitlines() if line.strip()]
            telling = [line for line in lines[-40:] if _TELLING.search(line) and " - INFO - " not in line]
            quoted += (telling or lines)[-_LINES_QUOTED:]
    return " / ".join(line[:_LONGEST_LINE] for line in quoted)
