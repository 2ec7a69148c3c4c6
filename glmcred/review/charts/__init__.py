"""Charts. Each is described once, as plain data (`description.py`), and drawn by `matplotlib.py` or by `svg.py`."""
