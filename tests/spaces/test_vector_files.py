import codecs
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import medqmc_dask as mq
from medqmc_dask._spaces.vector_files import fit_vector

Z = [1, 395, 739, 375]
COLUMN = "1\n395\n739\n375\n"
PAIRS = "    1     1\n    2   395\n    3   739\n    4   375\n"
LDDATA = "# lattice\n# Für Tests, 2^10 points\n4 # dimensions\n1024 # 2^10\n# z:\n" + COLUMN
LATNET = "# Merit: 1.5e+03\n4\t# 4 dimensions\n1024    # modulus\n# From j=1\n" + COLUMN.strip()
SENTENCE = "Ordinary Lattice - Modulus = 1024 - Generating vector = [1, 395, 739, 375]\n"
MACHINE_HEADER = "Ordinary  // Kind\n1024  // Points\n4  // Dimension\n0  // Base\n0  // Level\n"
MACHINE = f"{MACHINE_HEADER}{COLUMN}1.5e-03  // Merit\n2  // Time\n"
LAYOUTS = [
    ("rule.txt", LDDATA, 1024),
    ("output.txt", LATNET, 1024),
    ("lattice-1-32-1024.4", PAIRS, 1024),
    ("LATTICE-7-1024.4.txt", PAIRS, 1024),
    ("older.txt", SENTENCE, 1024),
    ("screen.txt", f"====\nResult\n====\n{SENTENCE.replace('1024', '2^10')}Merit: 0.5\n", 1024),
    ("outputMachine.txt", MACHINE, 1024),
    ("embedded.txt", MACHINE.replace("0  // Base\n0", "2  // Base\n10"), 1024),
    ("sobolev.txt", f"# Sobolev weights; it beats Sobol points\n{COLUMN}", None),
    ("renamed.txt", PAIRS, None),
    ("column.txt", COLUMN, None),
]
SAVED_AS = {
    "plain": lambda text: text.encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: text.encode("cp1252"),
    "blanks": lambda text: ("\n" + text.replace("\n", " \t\n\n  ")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "ctrl-z": lambda text: text.encode() + b"\r\n\x1a",
}


@pytest.mark.parametrize(("name", "text", "n_points"), LAYOUTS, ids=[row[0] for row in LAYOUTS])
def test_every_layout_however_it_is_saved(tmp_path, name, text, n_points):
    for way, save in SAVED_AS.items():
        (tmp_path / name).write_bytes(save(text))
        vector = mq.read_vector(tmp_path / name)
        assert (vector.z.tolist(), vector.z.dtype, vector.n_points) == (Z, np.int64, n_points), way


def test_a_column_from_savetxt(tmp_path):
    np.savetxt(tmp_path / "z.txt", Z)
    assert mq.read_vector(str(tmp_path / "z.txt")).z.tolist() == Z


def test_a_header_for_one_dimension_is_no_column(tmp_path):
    (tmp_path / "z.txt").write_text("# Merit: 1\n1 # dimension\n1024\n1")
    vector = mq.read_vector(tmp_path / "z.txt")
    assert (vector.z.tolist(), vector.n_points) == ([1], 1024)


@pytest.mark.parametrize(("name", "text"), [row[:2] for row in LAYOUTS[:8]])
def test_a_file_cut_anywhere_before_its_last_number_is_refused(tmp_path, name, text):
    for end in range(text.rindex("375") + 1):
        (tmp_path / name).write_bytes(text[:end].encode())
        with pytest.raises(mq.InputError, match=name):
            mq.read_vector(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LDDATA.removesuffix("375\n"), "dimension as 4, but there are 3 components up to line 8"),
        (LDDATA + "11\n", "dimension as 4, but there are 5"),
        (LDDATA.replace("739", "738"), "line 8: component 3 is 738.*factor 2 with N = 1024"),
        (LDDATA.replace("739", "7e9"), "line 8 should hold a whole number.*7e9"),
        (LDDATA.replace("739", "-739"), "line 8"),
        (LDDATA.replace("739", "7.39"), "line 8"),
        (LDDATA.replace("739", "9" * 30), "line 8"),
        (LDDATA.replace("1024", "1"), "line 4 gives N = 1"),
        (LDDATA.replace("lattice", "dnet"), "format 'dnet'"),
        (PAIRS.replace("    2   395\n", ""), "line 2 should hold j = 2"),
        (PAIRS.replace("   375", ""), "line 4 holds 1 number"),
        (COLUMN.replace("739", "0"), "line 3: component 3 is 0"),
        (SENTENCE.replace("739", "738"), "line 1: component 3 is 738"),
        (SENTENCE.replace("739", ""), "line 1 should hold a whole number"),
        (SENTENCE.replace("1024", "9^99"), "not between 2 and 2\\^40"),
        (SENTENCE * 2, "2 lattices, the first two in lines 1 and 2"),
        (MACHINE.replace("739\n", ""), "dimension as 4, but there are 3"),
        (MACHINE.replace("739\n", "").replace("1.5e-03", "3"), "but there are 3"),
        (MACHINE.replace("739\n", "739\n11\n"), "but there are 5"),
        ("395\n739\n375\n", "must start with z_1 = 1"),
        ("1 395 739 375\n", "line 1"),
        ("<!DOCTYPE html>\n", "line 1"),
        ("# lattice\n", "no numbers"),
        ("1\n" * 100_003, "limit of 100000"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, message):
    (tmp_path / "z.txt").write_bytes(text.encode())
    with pytest.raises(mq.InputError, match=message):
        mq.read_vector(tmp_path / "z.txt")


NETS = {
    "sobol": "# Parameters m_{j,c} for Sobol points\n# 2 dimensions\n1\n",
    "sobol after a merit": "# Merit: 2\n# Parameters m_{j,c} for Sobol points\n1 # second\n",
    "sobol by its title": "# sobol\n1\n",
    "sobol without comments": "1\n1 3\n1 3 1\n",
    "joe and kuo": "d s a m_i\n2 1 0 1\n",
    "net": "# Parameters for a digital net in base 2\n1 # s\n1 # k\n31 # r\n1073741824\n",
    "net by its command": "# Input Command Line: -t net -c explicit\n1\n1\n31\n5\n",
    "matrices": "4 2 1\n4 6 5\n",
    "polynomial": "# Parameters for a polynomial lattice rule in base 2\n1\n4\n19\n1\n",
    "polynomial sentence": "Polynomial Lattice - Modulus = 19 - Generating vector = \n 1\n 7\n",
    "net sentence": "Sobol Digital Net - Direction numbers =\n0\n1\n",
    "machine net": "2  // Columns\n2  // Rows\n4  // N\n1  // s\nExplicit  // Kind\n1 0\n0 1\n",
}


@pytest.mark.parametrize("name", NETS)
def test_a_net_is_not_read_as_a_lattice(tmp_path, name):
    (tmp_path / "z.txt").write_text(NETS[name])
    with pytest.raises(mq.InputError, match="not a rank-1 lattice"):
        mq.read_vector(tmp_path / "z.txt")


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(power=st.integers(1, 40), halves=st.lists(st.integers(0, 2**39), min_size=1, max_size=5))
def test_the_layouts_of_latnet_builder_read_back(tmp_path_factory, power, halves):
    z, n_points = [2 * half + 1 for half in halves], 2**power
    column = "".join(f"{component}\n" for component in z)
    path = tmp_path_factory.getbasetemp() / "latnet.txt"
    for text in (
        f"Ordinary Lattice - Modulus = {n_points} - Generating vector = {z}",
        f"Ordinary // a\n{n_points} // b\n{len(z)} // c\n2\n{power}\n{column}0 // Merit\n1 // Time",
    ):
        path.write_text(text)
        vector = mq.read_vector(path)
        assert (vector.z.tolist(), vector.n_points) == (z, n_points)


def test_a_url_is_no_file():
    with pytest.raises(mq.InputError, match="URL"):
        mq.read_vector("s3://bucket/z.txt")
    with pytest.raises(mq.InputError, match="URL"):
        mq.write_vector("s3://bucket/z.txt", Z, 1024)


def test_what_is_not_a_text_file(tmp_path):
    (tmp_path / "z.gz").write_bytes(gzip.compress(COLUMN.encode(), mtime=0))
    (tmp_path / "large").write_bytes(b"\n" * (2**24 + 1))
    for name, message in [("z.gz", "Unpack"), ("large", "16 MiB"), ("no", "Can't"), ("", "Can't")]:
        with pytest.raises(mq.InputError, match=message):
            mq.read_vector(tmp_path / name)
    with pytest.raises(mq.InputError, match="path must be a file name"):
        mq.read_vector(3)


def test_250_components_do_not_serve_251_dimensions(tmp_path):
    (tmp_path / "z.txt").write_text("\n".join(map(str, range(1, 500, 2))))
    z = mq.read_vector(tmp_path / "z.txt").z
    assert len(fit_vector(z, 1024, 250)) == 250
    with pytest.raises(mq.InputError, match="250 components, but dim=251"):
        fit_vector(z, 1024, 251)


def test_an_embedded_vector_serves_smaller_powers_of_two_only():
    assert fit_vector(Z, 256, 3).tolist() == [1, 139, 227]
    with pytest.raises(mq.InputError, match=r"z\[1\] = 395 shares the factor 5 with n_points=1000"):
        fit_vector(Z, 1000, 3)


def test_a_fitted_vector_is_a_copy():
    z = np.array(Z)
    assert not np.shares_memory(fit_vector(z, 1024, 4), z)


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(
    n_points=st.integers(2, 2**40) | st.integers(2, 9),
    numbers=st.lists(st.integers(-(2**62), 2**62), max_size=5),
)
def test_what_is_written_reads_back(tmp_path_factory, n_points, numbers):
    z = [number for number in numbers if np.gcd(number, n_points) == 1] or [1]
    path = tmp_path_factory.getbasetemp() / "written.txt"
    mq.write_vector(path, z, n_points)
    vector = mq.read_vector(path)
    assert (vector.z.tolist(), vector.n_points) == ([x % n_points for x in z], n_points)


def test_the_written_layout_is_lddatas(tmp_path):
    mq.write_vector(tmp_path / "z.txt", Z, 1024)
    lines = (tmp_path / "z.txt").read_text().splitlines()
    assert lines[0] == "# lattice"
    assert all(line and not line[0].isspace() for line in lines)
    assert np.loadtxt(lines, dtype=int).tolist() == [4, 1024, *Z]


def test_a_refused_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "z.txt"
    mq.write_vector(path, Z, 1024)
    for z, message in [([1, 2], "shares the factor 2"), ([], "one vector"), ([Z], "one vector")]:
        with pytest.raises(mq.InputError, match=message):
            mq.write_vector(path, z, 1024)
    for unwritable in (tmp_path / "missing" / "z.txt", tmp_path):
        with pytest.raises(mq.InputError, match="Can't write"):
            mq.write_vector(unwritable, Z, 1024)
    assert list(tmp_path.iterdir()) == [path]
    assert mq.read_vector(path).z.tolist() == Z
