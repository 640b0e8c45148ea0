import json

import msgspec
import numpy as np
import pytest

from slant_core import Forecast
from streamer import Outlook
from streamer.client.served import ServedRecords

ODD_USERS = ["100%", "%b %s %%", 'say "hi"', "back\\slash", "a,b", "\0", "é🙂"]
ODD_NUMBERS = [0.0, -0.0, 1.0, 1e-7, 5e-324, 1e16, 1e22, 1.7976931348623157e308, 0.1 + 0.2]


@pytest.mark.parametrize("users", [0, 1, 250, 611])
@pytest.mark.parametrize("labels", [[], ["1h"], ["1h", "50%", "\0"]])
@pytest.mark.parametrize("flagged", [False, True])
def test_records_encoded_in_blocks_equal_those_encoded_one_by_one(users, labels, flagged):
    random, shape = np.random.default_rng(users), (6, 1 + len(labels), users)
    values = np.where(random.random(shape) < 0.2, random.choice(ODD_NUMBERS, shape), random.normal(size=shape))
    names, priors = [*ODD_USERS, *map(str, range(users))][:users], random.random(users) < 0.3
    forecast = Forecast(
        users=names,
        time=1766200000.5,
        horizons=np.arange(shape[1]),
        is_prior=priors,
        diverged_at=60.0 if flagged else None,
        **dict(zip(Outlook.__struct_fields__, values, strict=True)),
    )
    records = ServedRecords(forecast, labels, "v%b", stale=flagged)

    expected = [json.dumps(msgspec.to_builtins(record)) for record in records.users()]
    assert [json.dumps(json.loads(record)) for record in records.encoded_users()] == expected
    assert len(expected) == users
