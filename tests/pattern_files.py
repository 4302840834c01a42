"""Random patterns, written in every form of file by the programs that people use."""

import gzip
import io
import random
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
import torch
from PIL import Image

TITLES = ["", "", "", "My patterns\n", "Run 3, 2024\n\n", "# made today\n", "Set B\nby A. Smith\n"]
SEPARATORS = [",", ",", ";", "\t", " ", "|"]
GRIDS = [(3, 3), (4, 4), (5, 5), (6, 6), (8, 8), (10, 10), (7, 5), (4, 6), (5, 3), (4, 9)]


@dataclass
class Written:
    """A file, its patterns as `on`, and the `size` and `keys` that say how it is laid out."""

    rng: random.Random
    path: Path
    on: np.ndarray
    size: dict
    keys: dict = field(default_factory=dict)  # those that the size alone may not replace
    needs_size: bool = False  # other patterns, in an ordinary form, would give the same bytes
    may_be_refused: bool = False

    def values(self, may_be_grey=True):
        """The patterns in one of the codings."""
        grey = self.on * 200 + np.random.default_rng(0).integers(0, 50, self.on.shape)
        codings = [self.on * 1, self.on * 2 - 1, self.on * 2.0 - 1, self.on]
        return self.rng.choice(codings + [grey, grey / 255] * (may_be_grey and "side" in self.size))

    def rows(self, **options):
        return self.values(**options).reshape(len(self.on), -1)

    def named(self, suffix):
        self.path = self.path.with_suffix(suffix)
        return self.path

    def write(self, text, suffix=".txt"):
        title = self.rng.choice(TITLES)
        # A title may outweigh a lone row, or have as many cells as a narrow table.
        self.may_be_refused |= bool(title) and (text.count("\n") < 3 or "," in title)
        text = (title + text).replace("\n", self.rng.choice(["\n", "\r\n"]))
        data = text.encode(self.rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
        is_packed = self.rng.random() < 0.1
        self.named(suffix + ".gz" * is_packed).write_bytes(
            gzip.compress(data) if is_packed else data
        )

    def lines(self, values, separator):
        text = io.StringIO()
        np.savetxt(text, values, "%g", separator)
        return text.getvalue()


def frame(file, has_header):
    rng, table = file.rng, pd.DataFrame(file.rows())
    if prefix := rng.choice(["", "p", "V", "pixel_"]):
        table = table.add_prefix(prefix)
    extras = {"name": [f"item {chr(97 + row)}" for row in range(len(table))]}
    if has_header:
        extras["label"] = [rng.randrange(2) for _ in table.index]
        extras["class"] = [rng.randrange(10) for _ in table.index]
    for name in rng.sample(list(extras), rng.randrange(len(extras) + 1)):
        table.insert(rng.choice([0, table.shape[1]]), name, extras[name])
    return table


def pandas_table(file):
    rng, separator = file.rng, file.rng.choice(SEPARATORS)
    header = rng.random() < 0.7
    index = rng.random() < 0.5 and (header or len(file.on) > 2)
    decimal = rng.choice(".,") if separator == ";" else "."
    table = frame(file, header)
    file.write(table.to_csv(sep=separator, header=header, index=index, decimal=decimal), ".csv")


def workbook(file):
    corner = {"startrow": file.rng.randrange(3), "startcol": file.rng.randrange(2)}
    frame(file, True).to_excel(file.named(".xlsx"), index=file.rng.random() < 0.5, **corner)


def numpy_table(file):
    rng, rows, separator = file.rng, file.rows(), file.rng.choice(SEPARATORS)
    names = [f"u{unit}" for unit in range(rows.shape[1])]
    if has_label := rng.random() < 0.3:
        rows, names = np.c_[np.arange(len(rows)) % 2, rows], ["label", *names]
    header = separator.join(names) if has_label or rng.random() < 0.3 else ""
    style = {"fmt": rng.choice(["%.18e", "%g"]), "comments": rng.choice(["# ", ""])}
    np.savetxt(file.named(".dat"), rows, delimiter=separator, header=header, **style)


def class_numbers(file):
    rows, classes = file.rows(), [file.rng.randrange(2, 10) for _ in file.on]
    is_first, units = file.rng.random() < 0.5, rows.shape[1]
    file.keys = {"data_columns": f"{1 + is_first}-{units + is_first}"}
    table = np.c_[classes, rows] if is_first else np.c_[rows, classes]
    file.write(file.lines(table, file.rng.choice(SEPARATORS)), ".csv")


def columns(file):
    file.needs_size, file.keys = True, {"data_form": "columns"}
    table = pd.DataFrame(file.rows(may_be_grey=False).T).add_prefix("pattern")
    file.write(table.to_csv(index=False, header=file.rng.random() < 0.5), ".csv")


def packed_digits(file):
    rng, rows = file.rng, file.on.reshape(len(file.on), -1)
    table = pd.DataFrame({"bits": ["".join(map(str, row * 1)) for row in rows]})
    if rng.random() < 0.5:
        table.insert(rng.randrange(2), "name", [chr(97 + row) for row in table.index])
    header = rng.random() < 0.5
    file.write(
        table.to_csv(sep=rng.choice(SEPARATORS), header=header, index=header and rng.random() < 0.5)
    )


def groups_of_rows(file):
    count, (height, width) = file.rng.randint(2, 3), file.on.shape[1:]
    file.on = (
        np.random.default_rng(file.rng.randrange(99)).random((count * height, 2 * width)) < 0.5
    )
    file.size, separator = {"n": 2 * width}, file.rng.choice(SEPARATORS)
    groups = np.split(file.rows(), count)
    file.write("\n".join(file.lines(group, separator) for group in groups))


def stacked_grids(file):
    rng, (count, height, width) = file.rng, file.on.shape
    separator = rng.choice([*SEPARATORS, "", ""])
    grids = [file.lines(grid, separator) for grid in (file.values() if separator else file.on)]
    layout = rng.choice(["{}\n", "# slice {}\n", "Letter {}\n", "class", "size", "---\n", ""])
    file.keys = {"data_form": "grids"}
    file.needs_size = layout == "" or (count == 1 and height != width)
    if layout == "class":
        file.write("".join(f"{grid} {rng.randrange(10)}\n" for grid in grids))
    elif layout == "size":
        sizes = rng.choice([(width, height, count), (count, height, width)])
        file.write((separator or " ").join(map(str, sizes)) + "\n" + "".join(grids))
    else:
        names = [chr(65 + number) * (layout != "{}\n") for number in range(count)]
        file.write("".join(layout.format(n) + grid for n, grid in zip(names, grids, strict=True)))


def one_long_line(file):
    file.needs_size, file.keys, values = True, {"data_form": "flat"}, file.values().ravel()
    if file.rng.random() < 0.5:
        file.write(file.lines(values[None], file.rng.choice(SEPARATORS)))
    else:
        file.write(pd.Series(values).to_csv(index=False, header=file.rng.random() < 0.5))


def drawing(file):
    off, on = file.rng.choice([".#", "-X", "_*", "O@", "░█", ".1"])
    gap, title = file.rng.choice(["", "", " ", ","]), file.rng.choice(["", "Letter {}:\n"])
    file.needs_size = len(file.on) == 1
    grids = ("".join(gap.join(row) + "\n" for row in grid) for grid in np.where(file.on, on, off))
    file.write("\n".join(title.format(number) + grid for number, grid in enumerate(grids)))


def array(file):
    rng, labels = file.rng, np.arange(len(file.on))
    values = rng.choice([file.rows(), file.values(), file.values()[:, None]])
    writers = [
        lambda: np.save(file.named(".npy"), values),
        lambda: np.savez_compressed(file.named(".npz"), x=values, y=labels),
        lambda: torch.save(torch.tensor(values), file.named(".pt")),
        lambda: torch.save(
            {"x": torch.tensor(values), "y": torch.tensor(labels)}, file.named(".pt")
        ),
        lambda: scipy.sparse.save_npz(file.named(".npz"), scipy.sparse.csr_array(file.rows())),
    ]
    rng.choice(writers)()


def matlab(file):
    rows, grids = file.rows(), file.values()
    forms = {"rows": rows, "columns": rows.T, "grids": grids, "pages": grids.transpose(1, 2, 0)}
    form = file.rng.choice(list(forms))
    file.keys = {"data_form": form}
    variables = file.rng.choice([{"X": forms[form]}, {"set": {"X": forms[form], "note": "a"}}])
    scipy.io.savemat(
        file.named(".mat"), variables | {"count": len(rows)} if len(rows) > 1 else variables
    )


def pictures(file):
    if "side" not in file.size:
        file.size = {}
    frames = [Image.fromarray(np.where(grid, 0, 255).astype(np.uint8)) for grid in file.on]
    suffix = file.rng.choice([".gif", ".tif", ".png", ".webp", ".pgm", ".pbm", ".ppm", ""])
    if mode := {".pgm": "L", ".pbm": "1", ".ppm": "RGB"}.get(suffix):
        with file.named(suffix).open("wb") as stream:
            for each in frames:
                each.convert(mode).save(stream, "PPM")
    elif suffix:
        frames[0].save(file.named(suffix), save_all=True, append_images=frames[1:], lossless=True)
    else:
        file.path.mkdir()
        for number, each in enumerate(frames):
            each.save(file.path / f"{number}{file.rng.choice(['.png', '.bmp'])}")


WRITERS = [
    *(pandas_table, workbook, numpy_table, class_numbers, columns, packed_digits, groups_of_rows),
    *(stacked_grids, one_long_line, drawing, array, matlab, pictures),
]


def written(writer, seed, folder):
    rng = random.Random(f"{writer.__name__} {seed}")
    height, width = rng.choice(GRIDS)
    on = np.random.default_rng(seed).random((rng.choice([1, 2, 3, 5, 12]), height, width))
    on = on < rng.choice([0.3, 0.5])
    on[:, 0, 1], on[:, 1, 0] = True, False  # grey levels cannot show a blank pattern
    size = {"side": width} if height == width else {"n": height * width}
    file = Written(rng, folder / f"{writer.__name__}-{seed}", on, size)
    writer(file)
    file.on = file.on.reshape(len(file.on), -1)
    return file
