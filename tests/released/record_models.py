"""How the adaptive models of formats 2 to 4 were written. They never change.

python -m tests.released.record_models 2    in a checkout of f264c41, whose files have no index
python -m tests.released.record_models 3    in which a small model is packed as if it were large
python -m tests.released.record_models 4    with a time zone, and with its forecasts
"""

import gzip
import json
import sys
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from slant_core import Messages, fit, save_model
from tests.released.forecasts import HERE, by_library
from tests.support import reference
from tests.support.data import community
from tests.support.subjects import with_subjects

if __name__ == "__main__":
    follows, _, messages = community(influence=0.95, days=4)
    rows = with_subjects(reference.rows_of(messages))
    with ExitStack() as patches:
        for module in ("file", "stored_edges") if sys.argv[1] == "3" else ():
            patches.enter_context(patch(f"slant_core.model.{module}.MANY_EDGES", 0))
        model = fit(
            Messages.of(*zip(*rows, strict=True)),
            follows,
            **({"timezone": "Europe/Paris"} if sys.argv[1] == "4" else {}),
        )
        save_model(model, Path(__file__).with_name(f"format-{sys.argv[1]}") / "adaptive.slant")
    if sys.argv[1] == "4":
        content = json.dumps(by_library("format-4/adaptive.slant")).encode()
        (HERE / "format-4/forecasts.json.gz").write_bytes(gzip.compress(content, mtime=0))
    print(model.version)
