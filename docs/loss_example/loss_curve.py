"""Draw loss_curve.png from the engine's latest results. Run this in the folder of job.ini."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

events = len(Path("fields/event_ids.csv").read_text().splitlines()) - 1  # the engine leaves out those with no loss
latest = max(Path().glob("risk_by_event_*.csv"), key=lambda path: path.stat().st_mtime)
found = np.loadtxt(latest, delimiter=",", skiprows=2, usecols=1, ndmin=1)
losses = np.sort(np.pad(found, (0, events - len(found))))
plt.step(losses, np.arange(events, 0, -1) / events)
plt.gca().set(xlabel="Loss", ylabel="Chance of this loss or more, given the earthquake")
plt.savefig("loss_curve.png")
