"""Compares simulated modules with the IEC 61853-1 matrices of NREL, Sandia and CFV Solar."""

import io

import numpy as np
import pandas as pd


def read_matrix(folder, name):
    text = (folder / "matrices" / f"{name}.txt").read_text(encoding="utf-8-sig")
    return pd.read_csv(io.StringIO(text[text.rindex("seqno,date") :]))


def errors(diode, matrix):
    """Return simulated less measured at each point of the matrix, in percent."""
    circuit = diode.circuit(matrix.irradiance.to_numpy(float), matrix.temperature.to_numpy(float))
    v_mp, i_mp = circuit.maximum_power_point()
    i_sc = circuit.current(circuit.photocurrent * circuit.series_resistance)
    i_sc = circuit.current(i_sc * circuit.series_resistance)
    simulated = pd.DataFrame({"i_sc": i_sc, "v_oc": circuit.voltage(0.0), "p_mp": v_mp * i_mp})
    return 100 * (simulated / matrix[simulated.columns] - 1)


def rms(values):
    return np.sqrt((values**2).mean())
