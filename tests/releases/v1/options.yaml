format_version: 1
model: wang2021
sigma:
- - 0.1
  - 0.4
- - 10.0
  - 0.6
rho: 0.5
out_of_band: paper
phase: zero
preserve: mean
vertical: false
protect_onset: true
quantity: auto
seed: 11
realizations: 1
factor: auto
