# LISA as He & Kang print it, with their parameters; docs/paper.md explains each.
#   lisa run IMAGES --out DIR --config config/published.yaml
method: published
particle_sigma: 1.35  # σ of the particles that F draws: their radius of 2.7 px, halved
components: 6         # J
corrections: 10       # K
gamma: 10.0           # γ
epsilon: 1.0e-8       # ε
stop_mean: 0.01       # stop when the mean residual is below this
max_rounds: 8         # the paper has no cap; each round finds one layer
