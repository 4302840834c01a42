"""The name of a file's format, told from its first bytes or else from its suffix."""

import re

from amem_torch.errors import AmemError

TEXT, NUMPY, NUMPY_ARCHIVE, MATLAB = "text", "NumPy file", "NumPy archive", "MATLAB file"
TORCH, IDX, WORKBOOK, PICTURE = "PyTorch file", "idx file", "Excel workbook", "picture"
GZIP, BZIP2, XZ, ZIP = "gzip file", "bzip2 file", "xz file", "zip archive"
GRAPHML, GEXF, GML, PAJEK = "GraphML file", "GEXF file", "GML file", "Pajek file"
MATRIX_MARKET = "Matrix Market file"

BINARY_STARTS = {
    GZIP: rb"\x1f\x8b",
    BZIP2: rb"BZh\d(1AY|\x17rE)",
    XZ: rb"\xfd7zXZ",
    ZIP: rb"PK(\x03\x04|\x05\x06)",
    NUMPY: rb"\x93NUMPY",
    "MATLAB 7.3 (HDF5) file": rb"MATLAB 7\.3 MAT",
    MATLAB: rb"MATLAB \d\.\d MAT",
    IDX: rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x04]\0",
    PICTURE: rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|BM....\0{4}|RIFF....WEBP"
    rb"|P[1-6]\s+(#|\d+\s+\d)",
    TORCH: rb"\x80\x02\x8a\x0al\xfc\x9cF",
    "Python pickle": rb"\x80[\x02-\x05]",
    "HDF5 file": rb"\x89HDF",
    "Parquet file": rb"PAR1[\0-\x1f]",
    "Feather (Arrow) file": rb"ARROW1|FEA1\0",
    "SQLite database": rb"SQLite format 3",
    "safetensors file": rb'...\0{5}\{"',
    "R data file": rb"RD[XA][23]\n|X\n\0\0\0",
    "NIfTI image": rb".{344}n[+i]1\0",
    "legacy Excel or Word document": rb"\xd0\xcf\x11\xe0",
    "PDF document": rb"%PDF-",
    "rich text (RTF) document": rb"\{\\rtf",
    "tar archive": rb".{257}ustar[\0 ]",
    "7z archive": rb"7z\xbc\xaf",
    "RAR archive": rb"Rar!\x1a",
    "Zstandard file": rb"\x28\xb5\x2f\xfd",
}
# A zip archive with one of these members is a document in its own right.
ZIP_MEMBERS = {
    WORKBOOK: r"xl/workbook\.xml",
    TORCH: r"[^/]*/data\.pkl",
    "binary Excel (.xlsb) workbook": r"xl/workbook\.bin",
    "Word document": r"word/document\.xml",
    "OpenDocument file": r"META-INF/manifest\.xml",
    "Apple Numbers document": r"Index/Document\.iwa",
}
TEXT_STARTS = {
    GRAPHML: r"\s*(?=<).*?<(\w+:)?graphml\b",
    GEXF: r"\s*(?=<).*?<gexf\b",
    "web page (HTML)": r"\s*(<!doctype html|<html)",
    "XML file": r"\s*<(\?xml|!)",
    MATRIX_MARKET: r"\s*%%?MatrixMarket",
    PAJEK: r"(.*?\n)??[ \t]*\*(Vertices|Network)\b",
    "GDF file": r"(.*?\n)??[ \t]*(node|edge)def>",
    "UCINET (DL) file": r"\s*dl\b\s*,?\s*n[rc]?\s*=",
    GML: r"(.*?\n)??[ \t]*graph\s*\[",
    "Graphviz (DOT) file": r"\s*(strict )?(di)?graph\b[^\n]*\{",
    "JSON file": r"\s*[\[{]\s*([\[{\"]|[-\d.]+\s*,)",
    "Octave text file": r"# Created by Octave",
}
SUFFIXES = {
    ".graphml": GRAPHML,
    ".gexf": GEXF,
    ".gml": GML,
    ".mtx": MATRIX_MARKET,
    ".paj": PAJEK,
    ".json": "JSON file",
    ".dot": "Graphviz (DOT) file",
    ".gv": "Graphviz (DOT) file",
    ".tgf": "Trivial Graph Format file",
    ".sif": "Cytoscape (SIF) file",
}
ADVICE = {
    "MATLAB 7.3 (HDF5) file": "save it with -v7",
    "Python pickle": "loading one could run any code, so save it as CSV or with NumPy",
    "GDF file": "export it as GraphML or GEXF",
    "legacy Excel or Word document": "save it as .xlsx or CSV",
    "rich text (RTF) document": "save it as plain text",
    **dict.fromkeys(["tar archive", "7z archive", "RAR archive", "Zstandard file"], "unpack it"),
}
NEVER_TEXT = {".npy": NUMPY, ".npz": NUMPY_ARCHIVE, ".xlsx": WORKBOOK, ".pt": TORCH, ".pth": TORCH}


def binary_format(start: bytes) -> str:
    """The format that a file's first bytes show, or "" if they show none."""
    return next((name for name, m in BINARY_STARTS.items() if re.match(m, start, re.DOTALL)), "")


def zip_format(members: list[str]) -> str:
    for name, mark in ZIP_MEMBERS.items():
        if any(re.fullmatch(mark, member) for member in members):
            return name
    return NUMPY_ARCHIVE if members and all(m.endswith(".npy") for m in members) else ZIP


def text_format(start: str, suffix: str) -> str:
    for name, mark in TEXT_STARTS.items():
        if re.match(mark, start[:4096], re.DOTALL | re.IGNORECASE):
            # A long comment can hide the root element.
            return SUFFIXES.get(suffix, name) if name == "XML file" else name
    return SUFFIXES.get(suffix, TEXT)


def unsupported(name: str, what: str) -> AmemError:
    article = "an" if re.match("[aeiouAEIOU]|R |XML|HDF", name) else "a"
    advice = ADVICE.get(name, "save it as CSV")
    return AmemError(f"is {article} {name}, which is not read as {what}; {advice}")
