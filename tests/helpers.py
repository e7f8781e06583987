"""Small inputs, written and read without the package's own readers and writers."""

import zlib
from pathlib import Path

import numpy as np

# A name that starts another, one that looks like a number, and two stations at one place.
STATIONS = {"S1": (-118.0, 34.0), "S10": (-118.0, 34.0), "0012": (-118.05, 34.02), "far": (-118.4, 34.3)}
ROOT = Path(__file__).parent.parent


def velocity(seed=0, samples=800, dt=0.02):
    """Three components: a second of silence, then a burst of noise that dies away."""
    rng = np.random.default_rng(seed)
    since = np.maximum(np.arange(samples) * dt - 1, 0)
    spectrum = np.fft.rfft(rng.standard_normal((3, samples))) / (1 + np.fft.rfftfreq(samples, dt) / 2)
    return 30 * np.fft.irfft(spectrum, samples) * since**2 * np.exp(-since * 14 / (samples * dt))


def differenced(values, dt):
    return np.diff(values, prepend=0) / dt


def write_bbp(path, values, dt=0.02, units="cm/s", start=0.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    table = np.column_stack([start + np.arange(values.shape[1]) * dt, values.T])
    np.savetxt(path, table, "%.6e", "\t", header=f"time(sec) N-S({units}) E-W({units}) U-D({units})" if units else "")
    return path


def write_rotd(path, periods=(0.3, 1.7)):
    """A response spectrum file in BBP's layout, with values that describe nothing."""
    values = " .12345E+00" * (4 if path.suffix == ".rd100" else 3)
    header = f"#  Psa5_N Psa5_E RotD50\n#  e.acc\n#  n.acc\n#  {len(periods):5}    0.0500\n"
    path.write_text(header + "".join(f"{period:10.4f}{values}\n" for period in periods))
    return path


def load(path):
    """(4, samples)"""
    return np.loadtxt(path, comments=("#", "%")).T


def write_stations(path, stations=STATIONS):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("# lon lat name vs30\n" + "".join(f"{x} {y} {name} 500\n" for name, (x, y) in stations.items()))
    return path


def make_run(folder, stations=STATIONS, suffixes=(".vel", ".acc"), prefix="100.", seed=0, **shape):
    dt = shape.get("dt", 0.02)
    for name in stations:
        values = velocity([seed, zlib.crc32(name.encode())], **shape)
        for suffix in suffixes:
            held = (differenced(values, dt), dt, "cm/s/s") if suffix == ".acc" else (values, dt, "cm/s")
            write_bbp(folder / f"{prefix}{name}{suffix}.bbp", *held)
    return write_stations(folder.parent / "stations.stl", stations), folder


def snapshot(folder, pattern="*"):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob(pattern) if path.is_file()}


def scattered(count, span_deg=0.5, seed=0):
    places = np.random.default_rng(seed).uniform(0, span_deg, (count, 2)) + np.array([-118, 34])
    return {f"s{number}": (round(x, 5), round(y, 5)) for number, (x, y) in enumerate(places.tolist())}


def haversine_km(lons, lats):
    lon, lat = np.radians(lons), np.radians(lats)
    half = (
        np.sin((lat - lat[:, None]) / 2) ** 2
        + np.cos(lat) * np.cos(lat[:, None]) * np.sin((lon - lon[:, None]) / 2) ** 2
    )
    return 2 * 6371 * np.arcsin(np.sqrt(half))
