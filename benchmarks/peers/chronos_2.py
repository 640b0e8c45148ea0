"""Chronos-2's median on hourly counts: from each origin, the hours that start 0, 6 and 24 hours later.

It is given all the history that it can take, 8,192 hours. The model is downloaded from Hugging Face on first use.
"""

import json
import sys
from pathlib import Path

import numpy as np
from chronos import Chronos2Pipeline

task = json.loads(Path(sys.argv[1]).read_text())
counts = np.array(task["counts"], np.float32)
pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
histories = [counts[:origin] for origin in task["origins"]]
medians, _ = pipeline.predict_quantiles(histories, prediction_length=25, quantile_levels=[0.5], batch_size=8)
print(json.dumps(np.maximum([each.numpy().ravel()[[0, 6, 24]] for each in medians], 0).tolist()))
