import numpy as np

from streamer.store.state.fields import Fields


def pages_of(records):
    """What a commit takes, from records of one size by their fields."""
    if not records:
        return []
    content = np.frombuffer(bytearray().join(records.values()), np.uint8)
    return Fields.of_bytes(list(records)).pages(content.reshape(len(records), -1))
