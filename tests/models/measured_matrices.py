"""Reads the measured matrices of the reference data."""

import io
import re

import pandas as pd


def read_matrices(reference_data):
    """Return each module's IEC 61853-1 matrix and its cells in series."""
    matrices = {}
    for path in sorted((reference_data / "matrices").glob("*.txt")):
        text = path.read_text(encoding="utf-8-sig")
        matrix = pd.read_csv(io.StringIO(text[text.rindex("seqno,date") :]))
        matrices[path.stem] = matrix, int(re.search(r"Cells_in_Series: (\d+)", text)[1])
    return matrices
