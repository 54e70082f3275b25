"""MNE's own HDF5 files, which it reads with h5io."""

from pathlib import Path

# What h5io reads as plain values. It may unpickle or import anything else.
_PLAIN = set(
    "dict list tuple ndarray ndarray_str multiarray void int float unicode ascii str "
    "json None datetime date csc_matrix csr_matrix csc_array csr_array np_bool np_bool_ "
    "np_int8 np_int16 np_int32 np_int64 np_uint8 np_uint16 np_uint32 np_uint64 "
    "np_float16 np_float32 np_float64 np_complex64 np_complex128".split()
)


def require_plain_hdf5(path: Path) -> None:
    """Refuse a file that could make h5io run code, or read other files."""
    import h5py

    def refuse(name: str, what: str) -> None:
        raise ValueError(
            f"{name!r} in this file is {what}, and reading it could run code. MNE saves "
            "no such thing: use the file only if you trust it, and then from Python."
        )

    if not h5py.is_hdf5(path):
        raise ValueError("it is not an HDF5 file. Check the name.")
    with h5py.File(path, "r") as file:
        groups, seen = [file["/"]], set()
        while groups:
            group = groups.pop()
            for name in group:
                if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                    refuse(name, "a link")
                node = group[name]
                title = node.attrs.get("TITLE", "None")
                title = title.decode() if isinstance(title, bytes) else str(title)
                if title not in _PLAIN:
                    refuse(node.name, f"a stored object ({title})")
                if isinstance(node, h5py.Dataset):
                    if node.external or node.is_virtual:
                        refuse(node.name, "kept in another file")
                elif node.id not in seen:
                    seen.add(node.id)
                    groups.append(node)


def is_from_mne(path: Path) -> bool:
    """Tell a file that MNE saved from other HDF5 files. A damaged one may be MNE's."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "mnepython" in file
    except OSError:
        return True
