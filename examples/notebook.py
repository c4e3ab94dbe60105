# %% [markdown]
# # Repairing a table without losing a minority
# Run this file as a script, or cell by cell in Jupyter or VS Code.

# %%
from pathlib import Path

import pandas as pd

import rsrepair_sql as rs

folder = Path(__file__).parent if "__file__" in globals() else Path()
patients = pd.read_csv(folder / "patients.csv", dtype={"zip": str})
print(rs.check(patients, fds=["zip -> city"]))

# %% [markdown]
# A plain repair sides with each zip code's majority, and halves the Spanish speakers' share.

# %%
plain = rs.repair(patients, fds=["zip -> city"])
print(patients[plain.mask].language.value_counts(normalize=True).round(3))

# %% [markdown]
# What does it cost to keep their share, exactly or nearly?

# %%
print(rs.cost(patients, fds=["zip -> city"], preserve=["language"], sweep=True))

# %%
fair = rs.repair(patients, fds=["zip -> city"], preserve=["language"], tolerance="5%")
print(fair)
print(fair.removed.limit(5))
