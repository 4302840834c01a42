"""What every launch needs: copies to and from the device, and the options of a kernel."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import torch
import triton
import triton.language as tl

from amem_torch.backends.base import once_per_connectivity
from amem_torch.core.network import Array, Connectivity


def upload(array: Array, device: torch.device) -> torch.Tensor:
    """Copy to the device without waiting for its queued work. uint64 keys arrive as int64."""
    if not isinstance(array, np.ndarray):
        return array.to(device)
    array = np.ascontiguousarray(array.view(np.int64) if array.dtype == np.uint64 else array)
    return torch.from_numpy(array).to(device, non_blocking=True)


def download(tensors: Sequence[torch.Tensor]) -> Iterator[np.ndarray]:
    """Copy tensors to the host in one read, as each read waits for the device."""
    parts = [tensor.contiguous().view(-1).view(torch.uint8) for tensor in tensors]
    cuts = np.cumsum([len(part) for part in parts[:-1]], dtype=int)
    for piece, tensor in zip(np.split(torch.cat(parts).cpu().numpy(), cuts), tensors, strict=True):
        typed = piece.view(str(tensor.dtype).removeprefix("torch."))
        yield np.require(typed, requirements="A").reshape(tensor.shape)


@once_per_connectivity
def upload_connectivity(
    connectivity: Connectivity, device: torch.device
) -> tuple[torch.Tensor, torch.Tensor, int]:
    """The offsets and the sources on the device, and the largest degree."""
    sources = upload(connectivity.sources.astype(np.int32, copy=False), device)
    return upload(connectivity.offsets, device), sources, int(connectivity.degrees.max())


def is_interpreted() -> bool:
    """Whether kernels run in Triton's interpreter, which TRITON_INTERPRET chose at its import."""
    return not isinstance(tl.sum, triton.JITFunction)


def launching_on(device: torch.device) -> AbstractContextManager[object]:
    """Make the device current: Triton launches there, wherever the arguments live."""
    return torch.cuda.device(device) if device.type == "cuda" else nullcontext()


def with_warps(warps: int) -> dict[str, object]:
    """The options of a launch. No kernel adds floats, but Triton warns unless fusion is named."""
    return {"num_warps": max(1, warps), "enable_fp_fusion": False}


def field_type(largest_field: int) -> tl.dtype:
    """The narrowest type for the fields. A warp reduces 32-bit sums in one instruction."""
    return tl.int32 if largest_field < 2**31 else tl.int64
