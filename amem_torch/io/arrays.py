"""Arrays from NumPy, SciPy, MATLAB, PyTorch and idx files. Sizes are checked before values."""

import math
import pickle
import struct
import zipfile
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.files import InputFile, PartSelector, check_bytes, listed, reported_as
from amem_torch.utils.lazy import scipy, torch

Shape = tuple[int, ...]
Pick = Callable[[Mapping[str, Shape], list[str]], str]

IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}
MATLAB_BYTES = {"logical": 1, "int8": 1, "uint8": 1, "int16": 2, "uint16": 2, "single": 4}


def read_array(file: InputFile, selector: PartSelector, fits: Callable[[Shape], bool]) -> Any:
    """A NumPy array, or a sparse one. Of several, the only one that `fits` needs no name."""

    def pick(shapes: Mapping[str, Shape], others: list[str]) -> str:
        if others:
            selector.ignored.append(f"{listed(others)} (not numeric arrays)")
        return selector.select(list(shapes), "arrays", [n for n in shapes if fits(shapes[n])])

    with file.seekable() as stream, reported_as(f"the {file.format} is damaged"):
        array = LOADERS[file.format](stream, pick)
        # SciPy's compiled code trusts the indices of a sparse array.
        if hasattr(array, "check_format"):
            array.check_format(full_check=True)
    return array


def dense(array: Any) -> NDArray[Any]:
    # A sparse or broadcast array can be far larger than its file.
    check_array_bytes(tuple(array.shape), array.dtype.itemsize)
    with reported_as("its tensor cannot be read as an array"):
        return np.asarray(without_tensors(array))


def without_tensors(values: Any) -> Any:
    """Tensors and sparse arrays, also inside lists, as NumPy arrays. The rest is unchanged."""
    if hasattr(values, "detach"):
        if values.dtype.itemsize >= 4:
            try:
                return values.numpy()
            except (TypeError, RuntimeError):  # it is sparse, on a device or has a gradient
                pass
        # NumPy has no bfloat16 or 8-bit floats; float32 holds them exactly.
        narrow = values.dtype.itemsize < 4 and values.dtype.is_floating_point
        is_dense = str(values.layout) == "torch.strided"
        tensor = values if is_dense else values.detach().cpu().to_dense()
        return (tensor.float() if narrow else tensor).numpy(force=True)
    if hasattr(values, "toarray"):
        return values.toarray()
    if isinstance(values, list | tuple) and values and not np.isscalar(values[0]):
        return [without_tensors(row) for row in values]
    return values


def as_array(values: Any, what: str) -> NDArray[Any]:
    """Any tensor, table or nested list as a NumPy array. `what` names it in errors."""
    if np.ma.is_masked(values):
        raise AmemError(f"{what}: some values are masked; fill them first")
    try:
        array = np.asarray(without_tensors(values))
        if array.dtype == object and array.ndim > 0:
            array = np.array(array.tolist())
    except ValueError:
        raise AmemError(f"{what}: the rows differ in length") from None
    except (TypeError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise AmemError(f"{what}: cannot be read as an array ({cause})") from error
    return array


def check_array_bytes(shape: Shape, item_bytes: int) -> None:
    check_bytes(math.prod(shape) * item_bytes, f"an array of shape {shape} would need")


def _npy_header(stream: IO[bytes]) -> tuple[Shape, np.dtype[Any]]:
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    return shape, dtype


def _load_npy(stream: IO[bytes], _: Pick) -> NDArray[Any]:
    shape, dtype = _npy_header(stream)
    if dtype.hasobject:
        raise AmemError("holds pickled objects, which are never loaded; save a numeric array")
    check_array_bytes(shape, dtype.itemsize)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _load_npz(stream: IO[bytes], pick: Pick) -> Any:
    with zipfile.ZipFile(stream) as archive:
        headers = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                headers[name.removesuffix(".npy")] = _npy_header(member)
        if not {"format", "shape", "data"} <= headers.keys():
            name = pick({name: shape for name, (shape, _) in headers.items()}, [])
            with archive.open(f"{name}.npy") as member:
                return _load_npy(member, pick)
    check_bytes(sum(math.prod(shape) * kind.itemsize for shape, kind in headers.values()))
    stream.seek(0)
    return scipy.sparse.load_npz(stream)


def _load_mat(stream: IO[bytes], pick: Pick) -> Any:
    variables = scipy.io.whosmat(stream)
    for _, shape, kind in variables:
        if kind != "sparse":
            # A sparse logical matrix is listed as plain logical, so its size is unknown.
            check_array_bytes(shape, 0 if kind == "logical" else MATLAB_BYTES.get(kind, 8))
    stream.seek(0)
    found, others = _named_arrays(scipy.io.loadmat(stream))
    if variables and all(math.prod(array.shape) <= 1 for array in found.values()):
        held = (f"{name} ({' x '.join(map(str, shape))} {kind})" for name, shape, kind in variables)
        advice = "save one, such as vertcat(s.field) of an array of structs"
        raise AmemError(f"holds no matrix of numbers, only {listed(held)}; {advice}")
    return found[pick({name: array.shape for name, array in found.items()}, others)]


def _named_arrays(value: Any, name: str = "") -> tuple[dict[str, Any], list[str]]:
    """The numeric arrays in nested containers, by names like `a.b`, and the parts with none."""
    parts: Any
    if isinstance(value, Mapping):
        parts = ((key, part) for key, part in value.items() if not str(key).startswith("__"))
    elif isinstance(value, list | tuple):
        parts = enumerate(value, start=1)
    elif not isinstance(value, np.ndarray):
        return ({name: value}, []) if hasattr(value, "shape") else ({}, [name])
    elif value.dtype.names and value.size == 1:  # MATLAB's struct
        parts = ((field, value[field].item()) for field in value.dtype.names)
    elif value.dtype == object:  # MATLAB's cells
        parts = enumerate(value.ravel(order="F"), start=1)
    else:
        return ({name: value}, []) if value.dtype.kind in "biufc" else ({}, [name])
    inner = [_named_arrays(part, f"{name}.{key}" if name else str(key)) for key, part in parts]
    found = {key: array for arrays, _ in inner for key, array in arrays.items()}
    return found, [other for _, others in inner for other in others] if found else [name]


def _load_torch(stream: IO[bytes], pick: Pick) -> Any:
    # CVE-2025-32434 before 2.6, and CVE-2026-24747 before 2.10.
    version = torch.version.__version__
    if tuple(map(int, version.split(".")[:2])) < (2, 10):
        advice = "upgrade to torch 2.10, or save it as .npy"
        raise AmemError(f"could run code when read by torch {version}; {advice}")
    try:
        with torch.sparse.check_sparse_tensor_invariants():
            loaded = torch.load(stream, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        cause = "holds objects other than tensors, which are never loaded"
        raise AmemError(f"{cause}; save a tensor") from None
    if isinstance(loaded, torch.Tensor):
        return loaded
    found, others = _named_arrays(loaded)
    return found[pick({name: tuple(tensor.shape) for name, tensor in found.items()}, others)]


def _load_idx(stream: IO[bytes], _: Pick) -> NDArray[Any]:
    kind, dimensions = stream.read(4)[2:]
    shape = struct.unpack(f">{dimensions}I", stream.read(4 * dimensions))
    if dimensions == 1:
        raise AmemError("is an idx file of labels; give the file of images")
    dtype = np.dtype(IDX_TYPES[kind])
    check_array_bytes(shape, dtype.itemsize)
    return np.frombuffer(stream.read(), dtype).reshape(shape)


LOADERS: dict[str, Callable[[IO[bytes], Pick], Any]] = {
    formats.NUMPY: _load_npy,
    formats.NUMPY_ARCHIVE: _load_npz,
    formats.MATLAB: _load_mat,
    formats.TORCH: _load_torch,
    formats.IDX: _load_idx,
}
