"""Reading each format, from files that NumPy, SciPy and h5py wrote, and from damaged ones."""

import errno
import io
import os
import shlex
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib
from functools import partial

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.sparse import csc_array

from channel_emulator.files import fit_to_file
from channel_emulator.propagation import open_draws
from naming import naming
from riscore import InputError, load_scenario


def save_npz(path, arrays, save=np.savez):
    with path.open("wb") as file:
        save(file, **arrays)


def save_v73(path, arrays):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            data = np.ascontiguousarray(array.T)
            real = data.real.dtype
            if data.dtype.kind == "c":
                data = data.view([("real", real), ("imag", real)])
            kind = {"float64": "double", "float32": "single"}.get(real.name, real.name)
            node = file.create_dataset(name, data=data, compression="gzip")
            node.attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "npz": save_npz,
    "packed npz": partial(save_npz, save=np.savez_compressed),
    "v6": partial(savemat, appendmat=False),
    "v7": partial(savemat, appendmat=False, do_compression=True),
    "v7.3": save_v73,
}


def channels(dtype=complex, draws=2):
    rng = np.random.default_rng(0)
    parts = [1, 1j] if np.dtype(dtype).kind == "c" else [1, 0]
    shapes = {"H": (5, 3, draws), "G": (1, 5, draws), "D": (1, 3, draws)}
    return {n: (rng.uniform(1, 99, (*s, 2)) @ parts).astype(dtype) for n, s in shapes.items()}


def read(path):
    scenario, reading = fit_to_file(load_scenario(overrides={"channel.file": path}), None)
    draws = list(map(open_draws(scenario), range(reading.draws)))
    return {name: np.stack([getattr(draw, name) for draw in draws], -1) for name in "HGD"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "CHANNELS.MAT"  # whatever the format: only the content counts


@pytest.mark.parametrize("dtype", ["c16", "c8", "f8", "f4", "u1"])
@pytest.mark.parametrize("kind", SAVERS)
def test_every_format_and_precision(path, kind, dtype):
    true = channels(dtype)
    SAVERS[kind](path, true | {"N": np.array([[5]], "u1")})
    for name, array in read(path).items():
        np.testing.assert_array_equal(array, true[name].astype(complex), strict=True)


def test_big_endian_bytes_with_doubles_narrowed_as_matlab_does(path):
    def variable(name, rows, columns, flags, *parts):
        body = struct.pack(">8I", 6, 8, flags, 0, 5, 8, rows, columns)
        body += b"\0\1\0\1" + name.ljust(4, b"\0") + b"".join(parts)
        return struct.pack(">II", 14, len(body)) + body

    as_uint8, as_int16 = b"\0\2\0\2\x01\x02\0\0", b"\0\4\0\3\xff\xfd\x00\x04"
    as_double = struct.pack(">IIdd", 9, 16, 0.5, 0.25)
    path.write_bytes(
        b"MATLAB 5.0".ljust(124)
        + b"\1\0MI"
        + variable(b"H", 2, 1, 0x806, as_uint8, as_int16)
        + variable(b"G", 1, 2, 6, as_double)
    )
    arrays = read(path)
    assert arrays["H"].ravel().tolist() == [1 - 3j, 2 + 4j]
    assert arrays["G"].ravel().tolist() == [0.5, 0.25]


@pytest.mark.parametrize("kind", ["npz", "v6", "v7", "v7.3"])
def test_a_large_file_is_not_copied_in_memory(path, kind):
    H = np.zeros((64, 16, 1500), "c8")
    H[-1, -1] = np.arange(1500) * (1 + 2j)
    SAVERS[kind](path, {"H": H, "G": np.ones((1, 64), "c8")})
    scenario = load_scenario(overrides={"channel.file": path})
    tracemalloc.start()
    try:
        draw = open_draws(scenario)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < (2.3 if kind in ("v6", "v7") else 1.3) * H.nbytes  # SciPy joins two parts
    assert draw(1499).H[-1, -1] == 1499 + 2998j


@pytest.mark.parametrize("kind", ["npz", "v7", "v7.3"])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "Inf"), (1e200, "1e+200")])
def test_unusable_numbers_are_located(path, kind, value, word):
    arrays = channels(float)
    arrays["G"][0, 3, 1] = value
    SAVERS[kind](path, arrays)
    with pytest.raises(InputError, match=naming("G", word, "[0, 3, 1]")):
        read(path)


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        (np.array(["a", np.eye(3)], object), "cell"),
        ({"field": 1.0}, "struct"),
        (csc_array(np.eye(3)), "sparse"),
        ("words", "text"),
        (np.eye(3, dtype=bool), "true"),
    ],
)
def test_other_matlab_types_are_refused_only_as_channels(path, value, kind):
    SAVERS["v7"](path, {"extra": value} | channels())
    assert read(path)["H"].shape == (5, 3, 2)
    SAVERS["v7"](path, channels() | {"H": value})
    with pytest.raises(InputError, match=naming("H", kind, "channel.bs_to_ris")):
        read(path)


def test_other_hdf5_nodes_are_refused(path):
    h5py = pytest.importorskip("h5py")
    other = path.with_name("other.mat")
    save_v73(other, channels())

    def marked(file, **attributes):
        file.create_dataset("H", data=[0, 3]).attrs.update(attributes)

    makers = [
        ("struct", lambda f: f.create_group("H")),
        ("cell", partial(marked, MATLAB_class="cell")),
        ("sparse", partial(marked, MATLAB_sparse=3)),
        ("empty", partial(marked, MATLAB_empty=1)),
        ("link", lambda f: f.update(H=h5py.ExternalLink(other, "H"))),
        ("link", lambda f: f.create_dataset("H", (3, 5), "f8", external=other)),
        ("2 GiB", lambda f: f.create_dataset("H", (10**9, 3, 5), "f8", chunks=True)),
    ]
    for fault, make in makers:
        save_v73(path, {"G": channels()["G"]})
        with h5py.File(path, "r+") as file:
            make(file)
        with pytest.raises(InputError, match=naming("H", fault)):
            read(path)


def test_plain_hdf5_has_its_axes_as_h5py_shows_them(path):
    h5py, true = pytest.importorskip("h5py"), channels()
    with h5py.File(path, "w") as file:
        file.update(true | {"test/H": 2 * true["H"]})
    np.testing.assert_equal(read(path), true)
    keys = {"channel.file": path, "channel.bs_to_ris": "test/H", "channel.ris_to_ue": "G"}
    np.testing.assert_equal(open_draws(load_scenario(None, keys))(1).H, 2 * true["H"][..., 1])


@pytest.mark.parametrize(
    "content",
    [
        b"1+2i,3\n4,-0.5e1 - 1i\n",
        b" (1+2j) (3+0j)\n (4+0j) (-5-1j)\n",
        "Verstärkung\r\n1+2i;3,0\r\n4;-5-1i\r\n".encode("cp1252"),
        '"1+2j"\t3\n4\t-5-1j'.encode("utf-16"),
    ],
)
def test_a_text_table_is_refused_with_a_line_that_converts_it(path, monkeypatch, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match="text table") as refusal:
        read(path)
    _, _, program, *files = shlex.split(str(refusal.value).splitlines()[-1])
    monkeypatch.setattr(sys, "argv", ["-c", *files])
    exec(program, {})
    assert np.load(files[1]).tolist() == [[1 + 2j, 3], [4, -5 - 1j]]


def test_v73_names_its_extra(path, monkeypatch):
    save_v73(path, channels())
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="pip install h5py"):
        read(path)


def test_pickled_objects_are_never_loaded(path):
    witness = path.with_name("unpickled")

    class Touches:
        def __reduce__(self):
            return witness.touch, ()

    save_npz(path, channels() | {"H": np.array([Touches()])})
    with pytest.raises(InputError, match=naming("H", "pickled")):
        read(path)
    assert not witness.exists()


def test_declared_sizes_are_refused_before_loading(path):
    header = io.BytesIO()
    declared = {"descr": "<c16", "fortran_order": False, "shape": (5, 3, 10**9)}
    np.lib.format.write_array_header_1_0(header, declared)
    save_npz(path, {"G": np.ones((1, 5))})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("H.npy", header.getvalue())
    with pytest.raises(InputError, match="2 GiB"):
        read(path)
    SAVERS["v6"](path, channels())
    sizes = struct.pack("<3i", 5, 3, 2), struct.pack("<3i", 5, 3, 10**9)
    path.write_bytes(path.read_bytes().replace(*sizes))
    with pytest.raises(InputError, match="2 GiB"):
        read(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", r"\bempty\b"),
        (b"some words\n", r"\.npz.*HDF5"),
        (b"\x93NUMPY\1\0", "damaged"),
        (b"\x80\x04K\x01.", "pickled"),
        (b"# Created by Octave 9", "-v7"),
        (b"version https://git-lfs", "git lfs pull"),
    ],
)
def test_other_files_are_named_for_what_they_are(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(path)


def test_a_missing_file_and_a_folder(path):
    with pytest.raises(InputError, match=naming(path, os.strerror(errno.ENOENT))):
        read(path)
    with pytest.raises(InputError, match=naming(path.parent, ".npz", ".mat", without=["HDF5"])):
        read(path.parent)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SAVERS)
def test_damage_is_refused_or_harmless(path, kind):
    true = channels()
    SAVERS[kind](path, true)
    whole = path.read_bytes()
    rng = np.random.default_rng(1)
    for case, position in enumerate(rng.integers(len(whole), size=80)):
        damaged = path.with_name(f"{case}.mat")
        if case < 20:
            damaged.write_bytes(whole[:position])
            with pytest.raises(InputError, match=r"damaged|empty"):
                read(damaged)
            continue
        flipped = bytearray(whole)
        flipped[position] ^= int(rng.integers(1, 256))
        damaged.write_bytes(flipped)
        try:
            arrays = read(damaged)
        except InputError:
            continue
        if kind in ("npz", "packed npz", "v7"):  # These have checksums throughout.
            np.testing.assert_equal(arrays, true)


def cells_of(arrays, shape):
    cells = np.empty(len(arrays), object)
    cells[:] = list(arrays)
    return cells.reshape(shape)


def save_v73_cells(path, arrays):
    h5py = pytest.importorskip("h5py")
    cells = arrays["G"].T
    inner = {f"#refs#/{number}": cell for number, cell in enumerate(cells.flat)}
    save_v73(path, {"H": arrays["H"], **inner})
    with h5py.File(path, "r+") as file:
        references = np.array([file[name].ref for name in inner], h5py.ref_dtype)
        node = file.create_dataset("G", data=references.reshape(cells.shape))
        node.attrs["MATLAB_class"] = np.bytes_("cell")


@pytest.mark.parametrize("save", [SAVERS["v6"], SAVERS["v7"], save_v73_cells])
def test_cells_are_first_axes(path, save):
    rng = np.random.default_rng(0)
    H, G = rng.normal(size=(8, 4)), rng.normal(size=(3, 2, 8, 2)) @ [1, 1j]  # UEs, draws, elements
    G[0] = G[0].real
    rows = [np.real_if_close(row) for row in G.reshape(6, 1, 8)]  # as MATLAB saves real cells
    for shape in (1, 3), (3, 1):
        save(path, {"H": H, "G": cells_of(rows[::2], shape)})
        np.testing.assert_array_equal(read(path)["G"][..., 0], G[:, 0])
    save(path, {"H": H, "G": cells_of(rows, (3, 2))})
    keys = {"channel.file": path, "channel.ris_to_ue": "G[k,d,_,n]"}
    np.testing.assert_array_equal(open_draws(load_scenario(None, keys))(1).G, G[:, 1])
    save(path, {"H": H, "G": cells_of([*rows[:2], np.ones((1, 7))], (1, 3))})
    with pytest.raises(InputError, match=naming("G", "cell 3")):
        read(path)


def test_compressed_variables_without_an_end_marker_are_read_unless_cut_short(path):
    def unterminated(cut):
        whole = b""
        for name, array in true.items():
            savemat(plain := io.BytesIO(), {name: array})
            packer, element = zlib.compressobj(), plain.getvalue()[128:]
            stream = packer.compress(element[: len(element) - cut])
            stream += packer.flush(zlib.Z_SYNC_FLUSH)
            whole += struct.pack("<II", 15, len(stream)) + stream
        return plain.getvalue()[:128] + whole

    true = channels()
    path.write_bytes(unterminated(cut=0))
    np.testing.assert_array_equal(loadmat(path, appendmat=False)["H"], true["H"])
    np.testing.assert_equal(read(path), true)
    path.write_bytes(unterminated(cut=8))
    with pytest.raises(InputError, match="cut short"):
        read(path)


@pytest.mark.parametrize("zipped", [True, False])
def test_a_pytorch_file_is_refused_with_the_line_that_converts_it(tmp_path, zipped):
    path = tmp_path / "my set.pt"
    if zipped:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("my set/data.pkl", b"\x80\x02}.")
    else:
        path.write_bytes(bytes.fromhex("80028a0a6cfc9c46f9206aa850192e"))
    with pytest.raises(InputError, match="PyTorch") as refusal:
        read(path)
    *_, program, source, target = shlex.split(str(refusal.value).splitlines()[-1])
    assert (source, target) == (str(path), str(path.with_suffix(".npz")))
    assert {"load", "savez"} <= set(compile(program, "line", "exec").co_names)
    assert "weights_only=True" in program


@pytest.mark.slow
def test_numpys_formats_need_no_heavy_imports(path):
    SAVERS["npz"](path, channels())
    script = (
        "import sys, riscore, channel_emulator.files as files\n"
        "files.fit_to_file(riscore.load_scenario(None, {'channel.file': sys.argv[1]}), None)\n"
        "print([name for name in ('scipy', 'h5py') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "[]\n"
