import pytest

from sketchlidar.io import text
from sketchlidar.io.readers import cells, containers, histograms
from sketchlidar.io.readers.instruments.becker_hickl import spc
from sketchlidar.io.readers.instruments.photon_hdf5 import detectors
from sketchlidar.io.readers.instruments.picoquant import records
from sketchlidar.io.variables import hdf5, matlab5, matlab5_cells, matlab5_elements, matlab5_layout


@pytest.fixture
def small_pieces(monkeypatch):
    """Makes a small file cross many of the seams between pieces."""
    for module in (cells, containers, histograms, detectors, spc, records, hdf5, matlab5):
        monkeypatch.setattr(module, "CHUNK_SIZE", 37)
    monkeypatch.setattr(histograms, "_BOX_SIZE", 37)
    monkeypatch.setattr(hdf5, "_CELLS_AT_ONCE", 4)
    for module in (matlab5_cells, matlab5_elements, matlab5_layout):
        monkeypatch.setattr(module, "PIECE", 50)
    monkeypatch.setattr(text, "BLOCK_SIZE", 200)
