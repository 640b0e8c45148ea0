"""Hands a file's content to Arrow's readers."""

import pyarrow as pa


def arrow_source(content: bytes | memoryview) -> pa.BufferReader:
    """A copy in Arrow's own memory.

    Its threads can let go of a source after the read has returned. For Python's memory they would need the
    interpreter's lock, and asking for that while the process exits aborts it.
    """
    copy = pa.allocate_buffer(len(content))
    memoryview(copy).cast("B")[:] = content
    return pa.BufferReader(copy)
