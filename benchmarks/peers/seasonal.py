"""statsforecast's MSTL on hourly counts: from each origin, the hours that start 0, 6 and 24 hours later."""

import json
import sys
from pathlib import Path

import numpy as np
from statsforecast.models import MSTL

HISTORY = 26 * 168

task = json.loads(Path(sys.argv[1]).read_text())
counts = np.array(task["counts"])
forecasts = [MSTL([24, 168]).forecast(counts[:origin][-HISTORY:], 25)["mean"][[0, 6, 24]] for origin in task["origins"]]
print(json.dumps(np.maximum(forecasts, 0).tolist()))
