"""onnxruntime, set up for low cost. It is most of the memory and of the time to start, so it is imported late."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import onnxruntime as ort

from sparecast.core.errors import BundleError
from sparecast.core.file_bytes import FileBytes


def session_options(threads: int = 1) -> Any:
    """No thread ever spins: idle threads would burn more energy than the forecasts do."""
    options = ort.SessionOptions()
    options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.add_session_config_entry("session.inter_op.allow_spinning", "0")
    options.log_severity_level = 3
    return options


def open_session(graph: bytes, bundle_name: str, threads: int = 1) -> Any:
    load = partial(ort.InferenceSession, sess_options=session_options(threads), providers=["CPUExecutionProvider"])
    if isinstance(graph, FileBytes) and (path := graph.unchanged_file()):
        with suppress(Exception):  # the file may be replaced at any moment, and the bytes then serve
            if (session := load(str(path))) and graph.unchanged_file():
                return session
    try:
        return load(graph)
    except Exception as error:  # onnxruntime's errors have no common base
        raise BundleError(f"onnxruntime cannot load the bundle {bundle_name}: {error}. Upgrade onnxruntime.") from error


def bound_call(session: Any, inputs: dict[str, Any], outputs: dict[str, Any]) -> Callable[[], None]:
    """A call that reads and writes these arrays, and so allocates nothing."""
    binding = session.io_binding()
    for bind, arrays in ((binding.bind_input, inputs), (binding.bind_output, outputs)):
        for name, array in arrays.items():
            bind(name, "cpu", 0, array.dtype, array.shape, array.ctypes.data)
    # No RunOptions: given any, onnxruntime throws and catches a C++ exception on each call, at 25 microseconds.
    call = partial(session.run_with_iobinding, binding)
    with suppress(AttributeError):  # the Python wrapper only adds checks for GPUs, at a twentieth of the call
        call = partial(session._sess.run_with_iobinding, binding._iobinding, None)
    vars(call)["arrays"] = inputs, outputs  # the binding holds only their addresses
    return call
